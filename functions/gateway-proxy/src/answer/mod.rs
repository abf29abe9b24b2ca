//! Passing a provider's answer to the client, reading its usage on the way.
//!
//! The call is settled before the answer's last byte, so that a client's next call finds this one
//! counted. If the client hangs up, the provider is still read to its end, unless the policy says to cancel.

mod client;
mod elements;
mod events;
mod failure;
mod large;
mod meter;
mod opening;
mod source;
mod stream;
mod streamed;

use http::header::CONTENT_TYPE;
use tollgate_shared::event::Status;

use self::opening::Form;
pub use self::{
    client::Client,
    failure::Failure,
    opening::{Begun, Opening},
    source::Source,
    stream::Stream,
};
use crate::{
    Gateway,
    admission::Reservation,
    answer_cache::Recording,
    counted_input::Counted,
    dialect::{Dialect, Reading},
    settlement::{self, Settled},
    tariff::{Earlier, Tariff},
};

/// A call that an upstream has begun to answer. It has nothing of the request's body, which a long
/// stream would otherwise keep in memory.
pub struct Relay<'a> {
    pub gateway: &'a Gateway,
    pub dialect: &'static dyn Dialect,
    pub tariff: Tariff,
    pub reservation: Reservation,
    pub reading: Reading,
    pub earlier: Earlier,
    pub recording: Option<Recording>,
    /// The output cap that Tollgate wrote.
    pub cap: Option<u64>,
    /// Whether a limit made that cap lower than the same call would get at another time.
    pub cap_is_fitted: bool,
}

impl Relay<'_> {
    pub async fn run(mut self, Begun { head, form }: Begun, mut client: Client) -> Settled {
        let kind = head.headers.get(CONTENT_TYPE).and_then(|kind| kind.to_str().ok());
        self.recording.iter_mut().for_each(|recording| recording.begin(kind.unwrap_or_default()));
        client.report_cap(self.cap);
        match form {
            Form::Whole(body) => {
                self.record(&body);
                let settled = self.settle(None).await;
                if settled.event().status.has_row() {
                    client.add_header("x-tollgate-cost-usd", settled.event().cost_usd);
                }
                client.send_whole(&head, body).await;
                settled
            }
            Form::Large { source, chunks } => {
                client.begin(&head, None);
                Box::pin(large::relay(self, source, chunks, client)).await
            }
            Form::Events { source, meter, first, last } => {
                client.begin(&head, Some(meter.framing));
                drop(head);
                streamed::relay(self, meter, source, (first, last), client).await
            }
        }
    }

    /// Notes bytes that the client is sent, in case the answer is to be cached.
    fn record(&mut self, bytes: &[u8]) {
        self.recording = self.recording.take().and_then(|recording| recording.add(bytes));
    }

    /// An answer that is neither a success nor a failure was cancelled by its client.
    async fn settle(mut self, failure: Option<&Failure>) -> Settled {
        let Self { gateway, ref tariff, ref reading, .. } = self;
        let (event, is_success) = (&mut self.reservation.event, reading.is_success());
        let upstream = &tariff.prices.catalog.upstreams[&tariff.upstream];
        if let Some(failure) = failure {
            gateway.health.note_failure(&tariff.upstream, upstream, failure.cause, event.id);
        } else if is_success {
            gateway.health.note_answer(&tariff.upstream, upstream);
        }

        let status = if is_success { Status::Completed } else { Status::Interrupted };
        self.earlier.book(tariff.bill(reading), status, event);
        if let Some(cap) = self.cap.filter(|_| event.status.has_row()) {
            (event.output_cap, event.cut_by_cap) = (Some(cap.cast_signed()), Some(reading.at_cap));
        }
        let counted = reading.final_usage().filter(|_| self.cap_is_fitted && is_success);
        let counted = counted
            .map(|usage| Counted { estimated: tariff.estimated_input, counted: usage.input });
        let settled =
            settlement::charge(gateway, self.reservation, &reading.stored_ids, counted).await;
        if let Some(recording) = self.recording {
            // An answer that a budget cut short is not the answer to the same call at another time.
            let is_whole =
                is_success && reading.is_vouched_for && !(self.cap_is_fitted && reading.at_cap);
            Box::pin(recording.store(gateway, settled.event(), is_whole)).await;
        }
        settled
    }
}
