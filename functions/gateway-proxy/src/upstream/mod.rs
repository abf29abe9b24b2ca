//! Sending an admitted call to the upstreams that serve it, in turn, until one takes it.

pub mod request;

use axum::body::Body;
use bytes::Bytes;
use futures_util::{TryFutureExt, future::BoxFuture};
use http::{
    HeaderValue, Request, Response, StatusCode,
    header::{ACCEPT_ENCODING, CONTENT_TYPE},
};
use tokio::time::timeout_at;
use tollgate_shared::{
    http_client::{self, EgressError},
    store::{BoxError, causes},
    upstream::UpstreamSpec,
};
use tower::ServiceExt;
use tower_http::decompression::Decompression;

use crate::{
    Gateway,
    admission::{Admitted, Route},
    headers,
    incoming::Incoming,
    refusal::{Code, Refusal},
};

/// The most upstreams that one call tries.
const MAX_ATTEMPTS: usize = 5;

/// The last upstream tried, and its answer, decoded, as soon as the head has come. All attempts
/// share the call's reservation and its deadline.
pub async fn forward(
    gateway: &Gateway,
    incoming: &Incoming,
    admitted: &Admitted,
) -> (Route, Result<Response<Body>, Refusal>) {
    let mut routes = admitted.quote.routes.clone();
    let upstreams = &admitted.quote.prices.catalog.upstreams;
    if routes.len() > 1 {
        routes.sort_by_cached_key(|route| {
            gateway.health.is_known_unhealthy(&route.upstream, &upstreams[&route.upstream])
        });
    }
    routes.truncate(MAX_ATTEMPTS);
    let mut refused_by_provider = None;
    loop {
        let route = routes.remove(0);
        let (name, upstream) = (&route.upstream, &upstreams[&route.upstream]);
        let answer =
            timeout_at(incoming.deadline, attempt(gateway, incoming, admitted, name, upstream))
                .await;
        let answer = answer.unwrap_or_else(|_| {
            Err(Refusal::new(
                Code::UpstreamTimeout,
                format!("The upstream `{name}` did not answer in time. Nothing was charged."),
            ))
        });
        let status = answer.as_ref().map(Response::status).map_err(|refusal| refusal.code);
        if status == Ok(StatusCode::TOO_MANY_REQUESTS) {
            gateway.health.note_rate_limit(name, upstream, &gateway.tasks);
        }
        let worth_another = match status {
            Ok(status) => status == StatusCode::TOO_MANY_REQUESTS || status.is_server_error(),
            Err(code) => code == Code::UpstreamUnreachable,
        };
        match answer {
            answer if !worth_another => return (route, answer),
            // A provider's own error, with its retry headers, says more than a failure to reach the next.
            Err(refusal) if routes.is_empty() => {
                return refused_by_provider.unwrap_or((route, Err(refusal)));
            }
            answer if routes.is_empty() => return (route, answer),
            Ok(answer) => refused_by_provider = Some((route.clone(), Ok(answer))),
            Err(_) => {}
        }
        tracing::info!(upstream = name, ?status, "trying the next upstream");
    }
}

async fn attempt(
    gateway: &Gateway,
    incoming: &Incoming,
    admitted: &Admitted,
    name: &str,
    upstream: &UpstreamSpec,
) -> Result<Response<Body>, Refusal> {
    let unreachable = |problem: &str, error: BoxError| {
        tracing::warn!(upstream = name, error = causes(error.as_ref()), "an upstream {problem}");
        Refusal::new(
            Code::UpstreamUnreachable,
            format!("The upstream `{name}` {problem}. Nothing was charged."),
        )
    };
    let mut request = build(incoming, admitted, upstream)?;
    let authorized = request::authorize(&mut request, upstream, &gateway.stores.secrets).await;
    authorized.map_err(|error| unreachable("has a credential that cannot be read", error))?;
    exchange(gateway, request).await.map_err(|error| {
        if !error.is_connect() {
            return unreachable("hung up without an answer", error.into());
        }
        gateway.health.note_unreachable(name, upstream);
        unreachable("cannot be reached", error.into())
    })
}

/// Some providers compress although they are asked not to.
fn exchange(
    gateway: &Gateway,
    request: Request<Bytes>,
) -> BoxFuture<'static, Result<Response<Body>, EgressError>> {
    let answer = Decompression::new(gateway.http.pool()).oneshot(request.map(http_client::full));
    Box::pin(answer.map_ok(|answer| answer.map(Body::new)))
}

fn build(
    incoming: &Incoming,
    admitted: &Admitted,
    upstream: &UpstreamSpec,
) -> Result<Request<Bytes>, Refusal> {
    let (ask, head) = (&incoming.ask, &incoming.head);
    let key = headers::key(&head.headers)?;
    let mut body = admitted.quote.body.clone();
    incoming.dialect.prepare(&mut body, ask, admitted.imposed_cap, upstream)?;

    let parameters = head.uri.query().unwrap_or_default().split('&');
    let parameters =
        parameters.filter(|parameter| !parameter.is_empty() && !parameter.contains(key));
    let request = Request::post(request::url(upstream, &ask.path, Some(&ask.model), parameters))
        .body(body.to_bytes());
    let mut request = request
        .map_err(|error| Refusal::invalid(format!("The request cannot be forwarded: {error}.")))?;
    let headers = request.headers_mut();
    *headers = headers::for_provider(&head.headers, key);
    // The provider must read the body as we did, whatever type the caller gave it.
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    Ok(request)
}
