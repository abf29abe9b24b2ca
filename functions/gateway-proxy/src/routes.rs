//! The public routes.

use std::{sync::Arc, time::Duration};

use axum::{
    Json, Router,
    extract::{Request, State},
    response::{IntoResponse, Response},
    routing::{MethodRouter, get, post},
};
use http::{HeaderMap, StatusCode, Uri, header::CACHE_CONTROL};
use serde_json::json;
use tollgate_shared::{redis::Exchange, upstream::Api};
use tower_http::decompression::RequestDecompressionLayer;

use crate::{
    Gateway, call, cors,
    dialect::{Anthropic, Dialect, Gemini, OpenAiChat, OpenAiEmbeddings, OpenAiResponses},
    health, models, origin, probes,
    refusal::{Code, Refusal},
    standing,
};

const READY_TIMEOUT: Duration = Duration::from_millis(750);

pub fn router(gateway: Arc<Gateway>) -> Router {
    let router = Router::new()
        .route("/v1/chat/completions", metered(&OpenAiChat))
        .route("/v1/responses", metered(&OpenAiResponses).get(no_websockets))
        .route("/v1/embeddings", metered(&OpenAiEmbeddings))
        .route("/v1/messages", metered(&Anthropic))
        .route("/v1/messages/count_tokens", metered(&Anthropic))
        .route("/v1beta/models/{model_and_method}", metered(&Gemini))
        // Google's newer SDKs use this version.
        .route("/v1/models/{model_and_method}", metered(&Gemini))
        .route("/v1/models", get(models::list))
        .route("/v1beta/models", get(models::list))
        .route("/health/upstreams/{name}", get(health::show))
        .route("/v1/usage", get(standing::show))
        .route("/healthz", get(async || status(StatusCode::OK, "ok")))
        .route("/readyz", get(ready))
        .merge(probes::router())
        .fallback(origin::handle)
        .method_not_allowed_fallback(not_found)
        .with_state(gateway.clone());
    cors::allow(&gateway.cors_origins, router)
}

fn metered(dialect: &'static dyn Dialect) -> MethodRouter<Arc<Gateway>> {
    // The body is decoded as it is read, so its size limit applies to what it decodes to.
    let decode = RequestDecompressionLayer::new().pass_through_unaccepted(true);
    post(move |State(gateway), request| call::handle(gateway, dialect, request)).route_layer(decode)
}

/// Which API's client is calling a route that is no one API's.
pub fn api_of(uri: &Uri, headers: &HeaderMap) -> Api {
    if uri.path().starts_with("/v1beta/") || headers.contains_key("x-goog-api-client") {
        Api::Gemini
    } else if headers.contains_key("anthropic-version") {
        Api::Anthropic
    } else {
        Api::Openai
    }
}

/// Any GET is answered so, because API Gateway drops `Upgrade`. On a 426, Codex goes straight to HTTP.
async fn no_websockets() -> Refusal {
    Refusal::new(
        Code::UpgradeRequired,
        "Tollgate does not carry WebSockets. POST to this route instead.",
    )
}

async fn ready(State(gateway): State<Arc<Gateway>>) -> Response {
    let redis = gateway.stores.counters.redis();
    match redis.ping(&mut Exchange::within(READY_TIMEOUT)).await {
        Ok(()) => status(StatusCode::OK, "ok"),
        Err(error) => {
            tracing::warn!(%error, "not ready");
            status(StatusCode::SERVICE_UNAVAILABLE, "redis_unavailable")
        }
    }
}

fn status(code: StatusCode, status: &str) -> Response {
    (code, [(CACHE_CONTROL, "no-store")], Json(json!({ "status": status }))).into_response()
}

pub async fn not_found(request: Request) -> Response {
    let (method, path) = (request.method(), request.uri().path());
    let message = format!("Tollgate has no route for {method} {path}.");
    Refusal::new(Code::NotFound, message).respond(api_of(request.uri(), request.headers()))
}
