//! Trying the upstreams that serve an admitted call, in turn, until one begins an answer. All attempts
//! share the call's reservation and its deadline.

use tokio::time::Instant;
use tollgate_shared::metrics;

use crate::{
    Gateway,
    admission::{Admitted, Route},
    answer::{Begun, Client, Failure, Opening},
    dialect::{Additions, Cause, Ours, Reading},
    incoming::Incoming,
    tariff::{Earlier, Tariff},
    upstream,
};

/// The most upstreams that one call tries.
const MAX_ATTEMPTS: usize = 5;
/// The most forms of one request that one upstream is sent.
const MAX_FORMS: usize = 8;

pub struct Answered {
    pub tariff: Tariff,
    pub begun: Begun,
    pub reading: Reading,
    /// The output cap that the upstream was sent.
    pub cap: Option<u64>,
}

/// The error is what to tell the client, if it is still there. Either way, what the failed attempts
/// cost comes with it.
pub async fn until_answered(
    gateway: &Gateway,
    incoming: &Incoming,
    admitted: &Admitted,
    client: &mut Client,
) -> (Result<Answered, Option<Box<Failure>>>, Earlier) {
    let (quote, call_id) = (&admitted.quote, admitted.reservation.event.id);
    let mut routes = in_order(gateway, admitted).into_iter();
    let (mut earlier, mut told) = (Earlier::default(), None::<Box<Failure>>);
    while let Some(route) = routes.next().filter(|_| !client.has_cancelled()) {
        let (name, tariff) =
            (&route.upstream, Tariff::new(quote, route, incoming, &admitted.reservation.event));
        let mut reading = Reading::for_answer_to(&incoming.ask);
        let has_fallback = routes.len() > 0;
        let attempt = attempt(gateway, incoming, admitted, route, has_fallback, &mut reading);
        let failure = match client.attend(attempt).await {
            Some(Ok((begun, cap))) => {
                return (Ok(Answered { tariff, begun, reading, cap }), earlier);
            }
            Some(Err(failure)) => failure,
            None => {
                earlier.add_booked(tariff.bill(&reading));
                break;
            }
        };
        gateway.health.note_failure(
            name,
            &quote.prices.catalog.upstreams[name],
            failure.cause,
            call_id,
        );

        // What the provider has shown that it charges for is booked. What it only may charge for is booked
        // under `strict`. There a booked attempt is the last, since the hold covers no second one.
        let may_have_worked = failure.cause.may_have_worked();
        let may_go_on = has_fallback
            && failure.cause != Cause::Callers
            && !client.has_hung_up()
            && Instant::now() < incoming.deadline;
        let has_shown_work =
            reading.final_usage().is_some_and(|usage| usage.buckets().next().is_some())
                || (reading.output.count() > 0 && !may_go_on);
        let is_booked = has_shown_work || (may_have_worked && quote.rules.strict);
        if is_booked {
            earlier.add_booked(tariff.bill(&reading));
        } else if let Some(bill) = tariff.bill(&reading).filter(|_| may_have_worked) {
            let estimated_usd = bill.cost();
            tracing::warn!(upstream = name, %call_id, %estimated_usd, "a failed attempt may be charged for, and is not booked");
            metrics::UNBOOKED.record(estimated_usd.nanos().try_into().unwrap_or(u64::MAX));
            earlier.add_unbooked(&bill, failure.cause.name());
        }
        if told.as_ref().is_none_or(|told| failure.worth() >= told.worth()) {
            told = Some(failure);
        }
        if !may_go_on || (is_booked && quote.rules.strict && !incoming.ask.free) {
            break;
        }
    }
    (Err(told), earlier)
}

/// By priority, with those that are known to be unhealthy last.
fn in_order<'a>(gateway: &Gateway, admitted: &'a Admitted) -> Vec<&'a Route> {
    let upstreams = &admitted.quote.prices.catalog.upstreams;
    let mut routes = Vec::from_iter(&admitted.quote.routes);
    if routes.len() > 1 {
        routes.sort_by_cached_key(|route| {
            gateway.health.is_known_unhealthy(&route.upstream, &upstreams[&route.upstream])
        });
    }
    routes.truncate(MAX_ATTEMPTS);
    routes
}

/// One upstream's turn. If it objects to something that Tollgate added, it is asked again without that.
async fn attempt(
    gateway: &Gateway,
    incoming: &Incoming,
    admitted: &Admitted,
    route: &Route,
    has_fallback: bool,
    reading: &mut Reading,
) -> Result<(Begun, Option<u64>), Box<Failure>> {
    let (quote, ask, name) = (&admitted.quote, &incoming.ask, &route.upstream);
    let upstream = &quote.prices.catalog.upstreams[name];
    let known = gateway.quirks.of(name, upstream, &ask.model);
    let mut additions = Additions {
        cap: if route.is_free() { admitted.cap_if_free } else { admitted.imposed_cap },
        system_prompt: quote.rules.system_prompt.as_deref(),
        quirks: known,
        proven: known,
    };
    let mut forms = 1;
    loop {
        let deadline = incoming.deadline;
        let first_byte_by = upstream
            .first_byte_timeout
            .map_or(deadline, |time| deadline.min(Instant::now() + time));
        let mut body = quote.body.clone();
        (incoming.dialect.prepare(&mut body, ask, &additions, upstream))
            .map_err(|refusal| Failure::ours(Cause::Callers, refusal))?;
        let reply =
            upstream::send(gateway, incoming, name, upstream, body.to_bytes(), first_byte_by).await;
        let reply = reply.map_err(|(cause, refusal)| Failure::ours(cause, refusal))?;
        let opening = Opening {
            dialect: incoming.dialect,
            asked: ask.stream,
            first_byte_by,
            patience: upstream.first_byte_timeout,
            deadline,
            has_fallback,
        };
        let failure = match opening.read(reply, reading).await {
            Ok(begun) => {
                if additions.proven != known {
                    gateway.quirks.remember(name, upstream, &ask.model, additions.proven);
                }
                return Ok((begun, additions.cap));
            }
            Err(failure) => failure,
        };

        let is_absent = |field| quote.body.has(field).is_ok_and(|has| !has);
        let ours = Ours {
            stream_options: ask.hide_usage && is_absent("stream_options"),
            whole_cap: ask.output_cap.is_none(),
            cap_field: incoming.dialect.has_two_cap_fields()
                && is_absent("max_tokens")
                && (additions.cap.is_some()
                    || (ask.output_cap.is_some() && upstream.needs_max_tokens())),
            cap_is_required: quote.rules.strict || quote.rules.max_output_tokens.is_some(),
            is_self_contained: ask.mentions.unbounded().is_none(),
        };
        let objection =
            failure.complaint().filter(|_| reading.final_usage().is_none() && forms < MAX_FORMS);
        additions =
            objection.and_then(|complaint| additions.after(complaint, &ours)).ok_or(failure)?;
        tracing::info!(upstream = name, quirks = ?additions.quirks, cap = additions.cap, "an upstream is asked again in another form");
        (*reading, forms) = (Reading::for_answer_to(ask), forms + 1);
    }
}
