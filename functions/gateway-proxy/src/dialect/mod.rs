//! The APIs that Tollgate meters. Each passes in its own dialect; none is translated into another.

mod additions;
mod anthropic;
mod complaint;
mod fields;
mod gemini;
mod identity;
mod mentions;
mod messages;
mod objection;
mod openai_chat;
mod openai_embeddings;
mod openai_responses;
mod openai_usage;
mod reading;
mod stated_cost;
#[cfg(test)]
mod tests;

use bytes::Bytes;
use http::{HeaderMap, request::Parts};
use tollgate_shared::{
    price::Served,
    upstream::{Api, UpstreamSpec},
};

pub use self::{
    additions::{Additions, Ours, Quirks},
    anthropic::Anthropic,
    complaint::{Cause, Complaint},
    gemini::Gemini,
    mentions::{Job, Mentions},
    openai_chat::OpenAiChat,
    openai_embeddings::OpenAiEmbeddings,
    openai_responses::OpenAiResponses,
    reading::{Pass, PassKind, Reading, Stage, parse},
    stated_cost::StatedCost,
};
use crate::{json::Object, labels::Identity, refusal::Refusal};

pub trait Dialect: Sync {
    fn api(&self) -> Api;

    fn read(&self, head: &Parts, body: &Object) -> Result<Ask, Refusal>;

    /// The fields that hold what the caller says to the model.
    fn prompt_fields(&self) -> &'static [&'static str];

    fn has_two_cap_fields(&self) -> bool {
        false
    }

    /// Writes Tollgate's additions into the body, and makes the changes that metering needs.
    fn prepare(
        &self,
        body: &mut Object,
        ask: &Ask,
        additions: &Additions,
        upstream: &UpstreamSpec,
    ) -> Result<(), Refusal>;

    fn meter_headers(&self, _: &HeaderMap, _: &mut Reading) {}

    /// Reads a whole answer.
    fn meter_answer(&self, json: &[u8], reading: &mut Reading);

    /// Reads the data of one event of a stream.
    fn meter_event(&self, data: &[u8], reading: &mut Reading) -> Step;

    /// An event that makes the API's SDKs raise `refusal`.
    fn error_event(&self, refusal: &Refusal) -> Bytes {
        format!("data: {}\n\n", refusal.body(self.api())).into()
    }

    /// The event without which the API's SDKs take even a finished answer for a broken one.
    fn last_event(&self) -> &'static str {
        ""
    }
}

/// What a request asks for, as far as routing and cost depend on it.
#[derive(Clone, Debug, Default)]
pub struct Ask {
    pub model: String,
    /// What to append to an upstream's base URL.
    pub path: String,
    pub stream: Option<Framing>,
    /// For each choice.
    pub output_cap: Option<u64>,
    /// With a lower cap than this, the call would be of no use.
    pub smallest_cap: u64,
    /// None at all for a call that has no output.
    pub choices: u64,
    pub served: Served,
    pub identity: Identity,
    pub mentions: Mentions,
    /// Whether the provider charges nothing for it.
    pub free: bool,
    /// Whether the stream will carry a usage event that only Tollgate asked for.
    pub hide_usage: bool,
    /// Whether the provider will store the answer, for a later call to go on from.
    pub keeps_thread: bool,
    /// Whether it pays for a search that its answer will not show.
    pub searches_unreported: bool,
}

impl Ask {
    /// What is read in one way for every dialect.
    fn read(api: Api, head: &Parts, body: &Object) -> Result<Self, Refusal> {
        Ok(Self {
            identity: Identity::read(&head.headers, body, api == Api::Anthropic)?,
            mentions: Mentions::read(api, &body.to_bytes())?,
            ..Self::default()
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    ServerSentEvents,
    /// One JSON array, whose elements come as they are made.
    JsonArray,
}

/// What to do with an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Pass,
    Drop,
    /// Clients stop reading here, so the call is settled before this event is passed.
    Last,
}
