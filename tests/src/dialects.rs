//! Small requests and answers in each provider's API.

use serde_json::{Value, json};

use crate::{
    http::Call,
    provider::{Provider, Received, Reply},
    world::{Key, World},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Chat,
    Responses,
    Embeddings,
    Anthropic,
    Gemini,
}

impl Dialect {
    pub const WITH_OUTPUT: [Self; 4] = [Self::Chat, Self::Responses, Self::Anthropic, Self::Gemini];
    pub const ALL: [Self; 5] =
        [Self::Chat, Self::Responses, Self::Anthropic, Self::Gemini, Self::Embeddings];

    /// A body that says `text`, with an output cap of 1,000.
    pub fn body(self, text: &str) -> Value {
        let messages = json!([{"role": "user", "content": text}]);
        match self {
            Self::Chat | Self::Anthropic => json!({"messages": messages, "max_tokens": 1000}),
            Self::Responses => json!({"input": messages, "max_output_tokens": 1000}),
            Self::Embeddings => json!({"input": [text]}),
            Self::Gemini => {
                json!({"contents": [{"role": "user", "parts": [{"text": text}]}], "generationConfig": {"maxOutputTokens": 1000}})
            }
        }
    }

    /// Where a body has its output cap, as a JSON pointer.
    pub fn cap(self) -> &'static str {
        match self {
            Self::Responses => "/max_output_tokens",
            Self::Gemini => "/generationConfig/maxOutputTokens",
            _ => "/max_tokens",
        }
    }

    /// The first events of a stream, which have no output.
    pub fn opening(self) -> Reply {
        match self {
            Self::Responses => named_events(&[
                json!({"type": "response.created", "response": {"status": "in_progress"}}),
            ]),
            Self::Anthropic => named_events(&[
                json!({"type": "message_start", "message": {"usage": {"input_tokens": 10, "output_tokens": 1}}}),
            ]),
            Self::Gemini => {
                Reply::events().event(&json!({"usageMetadata": {"promptTokenCount": 10}}))
            }
            _ => Reply::events().event(
                &json!({"choices": [{"index": 0, "delta": {"role": "assistant", "content": ""}}]}),
            ),
        }
    }

    /// The data of an event that says `text`.
    pub fn delta(self, text: &str) -> Value {
        match self {
            Self::Responses => json!({"type": "response.output_text.delta", "delta": text}),
            Self::Anthropic => {
                json!({"type": "content_block_delta", "index": 0, "delta": {"type": "text_delta", "text": text}})
            }
            Self::Gemini => json!({"candidates": [{"content": {"parts": [{"text": text}]}}]}),
            _ => crate::provider::delta(text),
        }
    }

    /// The data of an event that finishes an answer of 10 tokens in and 7 out, at its cap or not.
    pub fn ending(self, at_cap: bool) -> Value {
        let (usage, at_cap) =
            (json!({"input_tokens": 10, "output_tokens": 7}), usize::from(at_cap));
        match self {
            Self::Responses => {
                let (status, reason) =
                    [("completed", None), ("incomplete", Some("max_output_tokens"))][at_cap];
                let response = response(
                    json!({"status": status, "incomplete_details": {"reason": reason}, "usage": usage}),
                );
                json!({"type": format!("response.{status}"), "response": response})
            }
            Self::Anthropic => {
                let reason = ["end_turn", "max_tokens"][at_cap];
                json!({"type": "message_delta", "delta": {"stop_reason": reason}, "usage": usage})
            }
            Self::Gemini => {
                let (reason, usage) = (
                    ["STOP", "MAX_TOKENS"][at_cap],
                    json!({"promptTokenCount": 10, "candidatesTokenCount": 7}),
                );
                json!({"candidates": [{"finishReason": reason}], "usageMetadata": usage})
            }
            _ => {
                let (reason, usage) = (
                    ["stop", "length"][at_cap],
                    json!({"prompt_tokens": 10, "completion_tokens": 7}),
                );
                json!({"choices": [{"index": 0, "finish_reason": reason}], "usage": usage})
            }
        }
    }

    /// A whole answer with that ending, plain or streamed.
    pub fn answer(self, stream: bool, at_cap: bool) -> Reply {
        let ending = self.ending(at_cap);
        match self {
            _ if stream => self.opening().event(&self.delta("Hello")).event(&ending),
            Self::Responses => Reply::json(200, &ending["response"]),
            Self::Anthropic => Reply::json(
                200,
                &json!({"type": "message", "content": [], "stop_reason": ending["delta"]["stop_reason"], "usage": ending["usage"]}),
            ),
            _ => Reply::json(200, &ending),
        }
    }

    /// As the API's SDK would send it.
    pub fn call(
        self,
        world: &World,
        key: &Key,
        model: &str,
        stream: bool,
        mut body: Value,
    ) -> Call {
        let post = |path: &str| world.public(0, "POST", path);
        if self == Self::Gemini {
            let method = if stream { "streamGenerateContent?alt=sse" } else { "generateContent" };
            return post(&format!("/v1beta/models/{model}:{method}"))
                .header("x-goog-api-key", &key.secret)
                .json(&body);
        }
        body["model"] = model.into();
        if stream {
            body["stream"] = true.into();
        }
        match self {
            Self::Chat => post("/v1/chat/completions").bearer(&key.secret),
            Self::Responses => post("/v1/responses").bearer(&key.secret),
            Self::Embeddings => post("/v1/embeddings").bearer(&key.secret),
            _ => post("/v1/messages").header("x-api-key", &key.secret),
        }
        .json(&body)
    }
}

/// Events that are each named after their `type`.
pub fn named_events(events: &[Value]) -> Reply {
    events.iter().fold(Reply::events(), |reply, event| {
        reply.send(format!("event: {}\ndata: {event}\n\n", event["type"].as_str().unwrap()))
    })
}

pub fn response(more: Value) -> Value {
    let text = json!({"type": "output_text", "text": "Hello", "annotations": []});
    let message = json!({"id": "msg_1", "type": "message", "role": "assistant", "status": "completed", "content": [text]});
    let mut response = json!({"id": "resp_1", "object": "response", "status": "completed", "error": null, "output": [message]});
    response.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    response
}

pub fn responses_reply(stream: bool, response: &Value) -> Reply {
    if !stream {
        return Reply::json(200, response);
    }
    let created = json!({"id": response["id"], "status": "in_progress", "service_tier": "auto", "output": [], "usage": null});
    named_events(&[
        json!({"type": "response.created", "response": created}),
        json!({"type": "response.output_text.delta", "delta": "Hello"}),
        json!({"type": "response.completed", "response": response}),
    ])
}

/// A stream starts with the input's counts and ends with the rest.
pub fn anthropic_reply(stream: bool, usage: &Value) -> Reply {
    let message = |content: Value, usage: &Value| json!({"id": "m1", "type": "message", "role": "assistant", "content": content, "usage": usage});
    if !stream {
        return Reply::json(200, &message(json!([{"type": "text", "text": "Hello"}]), usage));
    }
    let (mut first, mut last) = (usage.clone(), usage.clone());
    first["output_tokens"] = 1.into();
    first["iterations"] = Value::Null;
    last["cache_creation_input_tokens"] = Value::Null;
    named_events(&[
        json!({"type": "message_start", "message": message(json!([]), &first)}),
        json!({"type": "content_block_start", "index": 0, "content_block": {"type": "text", "text": ""}}),
        json!({"type": "content_block_delta", "index": 0, "delta": {"type": "text_delta", "text": "Hello"}}),
        json!({"type": "content_block_stop", "index": 0}),
        json!({"type": "message_delta", "delta": {"stop_reason": "end_turn"}, "usage": last}),
        json!({"type": "message_stop"}),
    ])
}

pub fn gemini_reply(stream: bool, usage: &Value) -> Reply {
    let chunk = |text: &str, reason: Option<&str>, usage: &Value| json!({"candidates": [{"content": {"role": "model", "parts": [{"text": text}]}, "finishReason": reason}], "usageMetadata": usage});
    if !stream {
        return Reply::json(200, &chunk("Hello", Some("STOP"), usage));
    }
    let chunks =
        [chunk("Hel", None, &json!({"promptTokenCount": 1})), chunk("lo", Some("STOP"), usage)];
    chunks.iter().fold(Reply::events(), |reply, chunk| reply.send(format!("data: {chunk}\r\n\r\n")))
}

/// Answers in whichever API was called: 10 tokens in and, where there is output, 1,000 out.
pub fn usual_reply(request: &Received) -> Reply {
    let (path, stream) = (&request.target, request.json()["stream"] == true);
    let usage = json!({"input_tokens": 10, "output_tokens": 1000});
    match path {
        _ if path.contains("/count_tokens") => Reply::json(200, &json!({"input_tokens": 10})),
        _ if path.contains("/messages") => anthropic_reply(stream, &usage),
        _ if path.contains("/responses") => {
            responses_reply(stream, &response(json!({ "usage": usage })))
        }
        _ if path.contains("/embeddings") => Reply::json(
            200,
            &json!({"data": [{"embedding": [1], "index": 0}], "usage": {"prompt_tokens": 10}}),
        ),
        _ if path.contains("enerateContent") => gemini_reply(
            path.contains(":stream"),
            &json!({"promptTokenCount": 10, "candidatesTokenCount": 1000}),
        ),
        _ => Provider::usual_reply(request),
    }
}

impl World {
    /// A second provider behind the first, for all three APIs. Its upstreams' names end in `-backup`.
    pub async fn add_backup(&self) -> Provider {
        let backup = Provider::start().await;
        backup.respond(usual_reply);
        for api in ["openai", "anthropic", "gemini"] {
            let upstream = json!({"api": api, "base_url": backup.url, "priority": 1});
            self.put(&format!("upstreams/{api}-backup"), upstream).await;
        }
        backup
    }

    /// Has the provider serve every model in all three APIs.
    pub async fn speak_every_dialect(&self) {
        self.provider.respond(usual_reply);
        for (name, api, path) in
            [("fake", "openai", "/v1"), ("claude", "anthropic", ""), ("google", "gemini", "")]
        {
            let upstream = json!({"api": api, "base_url": format!("{}{path}", self.provider.url), "credential": "env:PROVIDER_KEY"});
            self.put(&format!("upstreams/{name}"), upstream).await;
        }
    }
}
