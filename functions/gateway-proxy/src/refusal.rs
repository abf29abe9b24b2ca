//! Why a call goes no further, and the one place where that becomes HTTP.

use axum::{
    Json,
    response::{IntoResponse, Response},
};
use chrono::{DateTime, Utc};
use http::{HeaderName, HeaderValue, StatusCode, header::RETRY_AFTER};
use serde_json::{Value, json};
use tollgate_shared::{store::StoreError, upstream::Api};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    InvalidRequest,
    ModelNotPriced,
    InvalidKey,
    BudgetExceeded,
    CreditsExhausted,
    PolicyDenied,
    ModelNotFound,
    NotFound,
    RequestTooLarge,
    UpgradeRequired,
    QuotaExhausted,
    ExceedsLimit,
    RateLimited,
    FundsHeld,
    UpstreamUnreachable,
    UpstreamTimeout,
    LimitsUnavailable,
}

impl Code {
    fn status_and_name(self) -> (u16, &'static str) {
        match self {
            Self::InvalidRequest => (400, "invalid_request"),
            Self::ModelNotPriced => (400, "model_not_priced"),
            Self::InvalidKey => (401, "invalid_key"),
            Self::BudgetExceeded => (402, "budget_exceeded"),
            Self::CreditsExhausted => (402, "credits_exhausted"),
            Self::PolicyDenied => (403, "policy_denied"),
            Self::ModelNotFound => (404, "model_not_found"),
            Self::NotFound => (404, "not_found"),
            Self::RequestTooLarge => (413, "request_too_large"),
            Self::UpgradeRequired => (426, "invalid_request"),
            Self::QuotaExhausted => (429, "quota_exhausted"),
            Self::ExceedsLimit => (429, "exceeds_limit"),
            Self::RateLimited => (429, "rate_limited"),
            Self::FundsHeld => (429, "funds_held"),
            Self::UpstreamUnreachable => (502, "upstream_unreachable"),
            Self::LimitsUnavailable => (503, "limits_unavailable"),
            Self::UpstreamTimeout => (504, "upstream_timeout"),
        }
    }

    pub fn name(self) -> &'static str {
        self.status_and_name().1
    }

    pub fn status(self) -> StatusCode {
        StatusCode::from_u16(self.status_and_name().0).expect("each status above is valid")
    }

    /// Whether an SDK must be told not to retry: a short wait will not mend it.
    pub fn is_lasting(self) -> bool {
        matches!(
            self,
            Self::BudgetExceeded
                | Self::CreditsExhausted
                | Self::QuotaExhausted
                | Self::ExceedsLimit
        )
    }
}

#[derive(Debug)]
pub struct Refusal {
    pub code: Code,
    pub message: String,
    pub headers: Vec<(HeaderName, HeaderValue)>,
    /// In seconds, where waiting helps.
    pub retry_after: Option<u64>,
    /// Anthropic's own name for the error, where its SDKs can recover from it.
    pub anthropics_code: Option<&'static str>,
}

impl Refusal {
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Self {
            code,
            message: message.into(),
            headers: Vec::new(),
            retry_after: None,
            anthropics_code: None,
        }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(Code::InvalidRequest, message)
    }

    pub fn denied(message: impl Into<String>) -> Self {
        Self::new(Code::PolicyDenied, message)
    }

    pub fn retry_after(self, seconds: u64) -> Self {
        Self { retry_after: Some(seconds), ..self }
    }

    /// The error in the shape that the API's SDKs show.
    pub fn body(&self, api: Api) -> Value {
        self.body_with(self.code.status(), api)
    }

    fn body_with(&self, status: StatusCode, api: Api) -> Value {
        let (status, code) = (status.as_u16(), self.code.name());
        let message = &self.message;
        let (kind, google_status) = match status {
            401 => ("authentication_error", "UNAUTHENTICATED"),
            402 => ("billing_error", "FAILED_PRECONDITION"),
            403 => ("permission_error", "PERMISSION_DENIED"),
            404 => ("not_found_error", "NOT_FOUND"),
            413 => ("request_too_large", "INVALID_ARGUMENT"),
            409 | 429 => ("rate_limit_error", "RESOURCE_EXHAUSTED"),
            504 => ("timeout_error", "DEADLINE_EXCEEDED"),
            500.. => ("api_error", "UNAVAILABLE"),
            _ => ("invalid_request_error", "INVALID_ARGUMENT"),
        };
        match api {
            Api::Openai => json!({
                "error": {"message": message, "type": kind, "param": null, "code": code},
            }),
            Api::Anthropic => {
                let mut error = json!({"type": kind, "message": message, "code": code});
                if let Some(code) = self.anthropics_code {
                    error["details"] = json!({"error_code": code});
                }
                json!({"type": "error", "error": error})
            }
            Api::Gemini => {
                let reason = json!({"@type": "type.googleapis.com/google.rpc.ErrorInfo", "reason": code, "domain": "tollgate"});
                let wait = self.retry_after.map(|seconds| {
                    json!({"@type": "type.googleapis.com/google.rpc.RetryInfo", "retryDelay": format!("{seconds}s")})
                });
                let details = Value::from_iter([reason].into_iter().chain(wait));
                json!({"error": {"code": status, "message": message, "status": google_status, "details": details}})
            }
        }
    }

    pub fn respond(self, api: Api) -> Response {
        let status = self.code.status();
        self.respond_with(status, api)
    }

    pub fn respond_with(self, status: StatusCode, api: Api) -> Response {
        tollgate_shared::metrics::REFUSALS.record_as(Some(("code", self.code.name())), 1);
        let mut response = (status, Json(self.body_with(status, api))).into_response();
        let headers = response.headers_mut();
        headers.insert("x-tollgate-error", HeaderValue::from_static(self.code.name()));
        if self.code.is_lasting() {
            headers.insert("x-should-retry", HeaderValue::from_static("false"));
        }
        headers.extend(self.headers);
        headers.extend(self.retry_after.map(|seconds| (RETRY_AFTER, seconds.into())));
        response
    }
}

/// Whole seconds from `now` to `end`, rounded up so that a retry is never early, and at least one.
pub fn seconds_until(end: DateTime<Utc>, now: DateTime<Utc>) -> u64 {
    let micros = (end - now).num_microseconds().unwrap_or(0);
    u64::try_from(micros).unwrap_or(0).div_ceil(1_000_000).max(1)
}

/// Routes that belong to no provider's API answer in OpenAI's shape.
impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        self.respond(Api::Openai)
    }
}

/// The cause goes to the log only, since it can name hosts and tables.
impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        tracing::error!(%error, "limits are unavailable");
        let message = format!(
            "Tollgate cannot check limits now, because {} is unavailable. Nothing was charged.",
            error.store
        );
        Self::new(Code::LimitsUnavailable, message).retry_after(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_is_rounded_up_and_is_never_nothing() {
        let [now, end] =
            ["2026-12-20T10:00:20.250Z", "2026-12-20T10:01:00Z"].map(|time| time.parse().unwrap());
        assert_eq!(seconds_until(end, now), 40);
        assert_eq!(seconds_until(end, end), 1);
    }
}
