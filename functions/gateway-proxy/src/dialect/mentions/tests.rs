use serde_json::{Value, json};

use super::*;

fn read(api: Api, body: &Value) -> Mentions {
    Mentions::read(api, body.to_string().as_bytes()).unwrap()
}

fn in_message(block: Value) -> Value {
    json!({"messages": [{"role": "user", "content": [block]}]})
}

#[test]
fn a_hosted_tool_is_found_wherever_it_is_defined() {
    let (search, fetch) = (json!({"type": "web_search"}), json!({"type": "web_fetch_20260209"}));
    let added =
        json!({"type": "tool_addition", "tool": {"type": "tool_definition", "definition": fetch}});
    for (api, body, name) in [
        (
            Api::Openai,
            json!({"input": [{"type": "tool_search_output", "tools": [search]}]}),
            "web_search",
        ),
        (
            Api::Openai,
            json!({"input": [{"type": "configuration_update", "tools": [search]}]}),
            "web_search",
        ),
        (
            Api::Openai,
            json!({"input": [{"tools": {"replace": [{"reference": search}]}}]}),
            "web_search",
        ),
        (Api::Openai, json!({"tools": [{"type": "namespace", "tools": [search]}]}), "web_search"),
        (
            Api::Openai,
            json!({"tool_choice": {"type": "allowed_tools", "tools": [search]}}),
            "web_search",
        ),
        (Api::Openai, json!({"tools": [{"type": "tool_search"}]}), "tool_search"),
        (Api::Openai, json!({"multi_agent": {"enabled": true}}), "multi_agent"),
        (Api::Openai, json!({"enable_search": true}), "enable_search"),
        (Api::Anthropic, in_message(added.clone()), "web_fetch_20260209"),
        (
            Api::Anthropic,
            in_message(json!({"type": "compaction", "tool_changes": [added]})),
            "web_fetch_20260209",
        ),
        (
            Api::Gemini,
            json!({"tools": {"functionDeclarations": [], "google_search": {}}}),
            "google_search",
        ),
    ] {
        assert_eq!(read(api, &body).hosted_tools, [name], "{body}");
    }
}

#[test]
fn the_callers_own_tools_and_data_bring_nothing_in() {
    let lookalike = json!({"tools": [{"type": "web_search"}], "model": "x", "file_id": "f", "image_url": "https://a", "container_id": "c"});
    let schema = json!({"type": "object", "properties": {"tools": {"type": "array"}, "a": {"default": lookalike}}});
    for (api, body) in [
        (
            Api::Openai,
            json!({"tools": [{"type": "function", "function": {"parameters": schema}}], "metadata": lookalike}),
        ),
        (
            Api::Openai,
            json!({"text": {"format": {"schema": schema}}, "tool_choice": {"type": "tool_search"}}),
        ),
        (
            Api::Openai,
            json!({"input": [{"tools": {"remove": [{"type": "web_search"}]}}], "plugins": [], "multi_agent": {"enabled": false}}),
        ),
        (
            Api::Openai,
            in_message(
                json!({"type": "image_url", "image_url": {"url": "data:image/png;base64,AAAA"}}),
            ),
        ),
        (
            Api::Anthropic,
            json!({"tools": [{"input_schema": schema}, {"type": "browser_toolset_20260801"}]}),
        ),
        (
            Api::Openai,
            json!({"input": [{"type": "local_shell_call", "action": {"env": lookalike}}]}),
        ),
        (Api::Openai, json!({"novel": {"container": "a"}, "search_parameters": {"mode": "off"}})),
        (Api::Openai, json!({"messages": [{"role": "tool", "content": {"container_id": "a"}}]})),
        (Api::Anthropic, in_message(json!({"type": "tool_use", "input": lookalike}))),
        (Api::Anthropic, in_message(json!({"type": "fallback", "from": {"model": "x"}}))),
        (
            Api::Anthropic,
            in_message(
                json!({"type": "tool_addition", "tool": {"type": "tool_reference", "name": "a"}}),
            ),
        ),
        (
            Api::Gemini,
            json!({"tools": [{"computerUse": {}, "googleSearch": null}], "contents": [{"parts": [{"functionCall": {"args": lookalike}}]}]}),
        ),
    ] {
        let found = read(api, &body);
        assert!(found.unbounded().is_none() && found.models.is_empty(), "{body}: {found:?}");
    }
}

#[test]
fn every_model_is_found_with_its_job() {
    let advisor = json!({"type": "advisor_20260301", "model": "x"});
    for (body, job) in [
        (in_message(json!({"tool": {"definition": advisor}})), Job::Writing),
        (json!({"fallbacks": ["x"]}), Job::Writing),
        (json!({"plugins": [{"id": "auto-router", "allowed_models": ["x"]}]}), Job::Writing),
        (json!({"plugins": [{"id": "fusion", "analysis_models": ["x"]}]}), Job::Writing),
        (json!({"providerOptions": {"gateway": {"models": ["x"]}}}), Job::Writing),
        (
            json!({"tools": [{"type": "openrouter:advisor", "parameters": {"model": "x"}}]}),
            Job::Writing,
        ),
        (json!({"input": [{"type": "configuration_update", "model": "x"}]}), Job::Writing),
        (json!({"tools": [{"type": "image_generation", "model": "x"}]}), Job::Drawing),
        (json!({"tools": [{"type": "image_generation", "svg": {"model": "x"}}]}), Job::Helping),
        (json!({"model": "m", "moderation": {"model": "x"}}), Job::Helping),
    ] {
        assert_eq!(
            read(Api::Openai, &body).models,
            [OtherModel { name: "x".into(), job }],
            "{body}"
        );
    }
}

#[test]
fn every_stored_id_is_found() {
    let contained = json!({"type": "shell", "environment": {"type": "container_reference", "container_id": "x"}});
    for body in [
        json!({"input": [{"id": "x"}]}),
        json!({"input": [{"type": "additional_tools", "tools": [contained]}]}),
        json!({"input": [{"type": "additional_tools", "tools": [{"type": "code_interpreter", "container": "x"}]}]}),
        json!({"messages": [{"role": "assistant", "audio": {"id": "x"}}]}),
        json!({"container": {"id": "x"}}),
        json!({"thread": {"previous_message_id": "x"}}),
    ] {
        assert_eq!(read(Api::Openai, &body).stored_ids, ["x"], "{body}");
    }
}

#[test]
fn what_the_provider_fetches_has_no_bound() {
    for block in [
        json!({"image_url": {"detail": "low", "url": "https://a"}}),
        json!({"source": {"type": "url", "url": "https://a"}}),
        json!({"input_audio": {"data": "https://a"}}),
        json!({"type": "video", "video": ["https://a"]}),
        json!({"fileData": {"fileUri": "gs://a"}}),
        json!({"type": "tool_result", "content": [{"source": {"file_id": "f"}}]}),
    ] {
        assert!(read(Api::Openai, &in_message(block.clone())).unbounded().is_some(), "{block}");
    }
}

#[test]
fn a_caches_lifetime_picks_its_rate() {
    for (body, bucket) in [
        (in_message(json!({"cache_control": {"type": "ephemeral"}})), Bucket::CacheWrite),
        (json!({"cache_control": {"ttl": "1h"}}), Bucket::CacheWrite1h),
        (json!({"prompt_cache_options": {"ttl": "12h"}}), Bucket::CacheWrite12h),
    ] {
        assert_eq!(read(Api::Openai, &body).buckets, [bucket]);
    }
}
