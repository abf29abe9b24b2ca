//! Ties what a provider stores, such as a response or a container, to the tenant that made it.
//! Tenants share the provider's account, so the provider itself would let any of them use it.
//!
//! `ai:stored:{<tenant>}:<sha-256 of the id>` holds `1 <context tokens> <upstream>` for as long as
//! providers keep responses. If Redis loses it, the id is refused like any unknown one.

use std::sync::LazyLock;

use tollgate_shared::{
    credential::CredentialHash,
    event::UsageEvent,
    id::TenantId,
    redis::{Exchange, Redis, Script},
};

use crate::{REDIS_TIME, refusal::Refusal};

const LIFETIME_SECONDS: u64 = 30 * 86_400;
const MAX_REFERENCES: usize = 2000;

static REMEMBER: LazyLock<Script> =
    LazyLock::new(|| Script::new(&[include_str!("stored_ids.lua")]));

/// What a request continues from.
#[derive(Default)]
pub struct Stored {
    pub upstream: Option<String>,
    /// The size of the longest stored context, which the provider will read again.
    pub tokens: u64,
}

fn keys(tenant: TenantId, ids: &[String]) -> Vec<String> {
    ids.iter().map(|id| format!("ai:stored:{{{tenant}}}:{}", CredentialHash::of(id))).collect()
}

pub async fn check(redis: &Redis, tenant: TenantId, ids: &[String]) -> Result<Stored, Refusal> {
    let mut stored = Stored::default();
    if ids.is_empty() {
        return Ok(stored);
    }
    if ids.len() > MAX_REFERENCES {
        return Err(Refusal::invalid(format!(
            "A request can refer to at most {MAX_REFERENCES} stored items."
        )));
    }
    let found: Vec<Option<String>> = redis
        .query(redis::cmd("MGET").arg(keys(tenant, ids)), &mut Exchange::within(REDIS_TIME))
        .await?;
    for (id, text) in ids.iter().zip(&found) {
        let entry = text.as_deref().and_then(|text| text.strip_prefix("1 ")?.split_once(' '));
        let Some((tokens, upstream)) = entry else {
            let refusal = Refusal::denied(format!(
                "`{id:.100}` is not known to be this tenant's: it was not made through Tollgate in the last 30 days. Send the history itself."
            ));
            // On this code, Anthropic's SDKs send the history by themselves.
            return Err(Refusal {
                anthropics_code: id.starts_with("msg_").then_some("thread_not_found"),
                ..refusal
            });
        };
        stored.tokens = stored.tokens.max(tokens.parse().unwrap_or(0));
        stored.upstream.get_or_insert_with(|| upstream.to_owned());
    }
    Ok(stored)
}

pub async fn remember(redis: &Redis, event: &UsageEvent, ids: &[String]) {
    if ids.is_empty() {
        return;
    }
    let entry = format!("1 {} {}", event.tokens_in + event.tokens_out, event.upstream);
    let mut exchange = Exchange::within(REDIS_TIME);
    if let Err(error) = redis
        .run::<()>(&REMEMBER, &keys(event.tenant_id, ids), (entry, LIFETIME_SECONDS), &mut exchange)
        .await
    {
        tracing::warn!(%error, call_id = %event.id, "a stored response cannot be continued");
    }
}
