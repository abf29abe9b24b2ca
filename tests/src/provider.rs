//! A fake provider, or any other server that Tollgate calls: it records what it gets, and answers
//! as the scenario tells it to.

use std::{
    io,
    sync::{Arc, Mutex},
};

use axum::{body::Body, response::Response};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::{HeaderMap, Request};
use hyper::{body::Incoming, service::service_fn};
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};

use crate::wait;

/// Holds answers back until it is opened.
#[derive(Clone, Default)]
pub struct Gate(CancellationToken);

impl Gate {
    pub fn open(&self) {
        self.0.cancel();
    }

    pub fn is_open(&self) -> bool {
        self.0.is_cancelled()
    }
}

#[derive(Clone, Debug)]
pub struct Received {
    pub method: String,
    /// Path and query.
    pub target: String,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Received {
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_default()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }
}

#[derive(Clone)]
enum Step {
    Send(Bytes),
    Wait(Gate),
    Cut,
    /// Sends nothing more, and opens the gate once the connection is closed.
    Linger(Gate),
}

#[derive(Clone)]
pub struct Reply {
    status: u16,
    headers: Vec<(String, String)>,
    before_head: Option<Gate>,
    hangs_up: bool,
    steps: Vec<Step>,
}

impl Reply {
    pub fn new(status: u16) -> Self {
        Self { status, headers: Vec::new(), before_head: None, hangs_up: false, steps: Vec::new() }
    }

    /// Reads the request, and drops the connection with no answer at all.
    pub fn hang_up() -> Self {
        Self { hangs_up: true, ..Self::new(200) }
    }

    pub fn json(status: u16, body: &Value) -> Self {
        Self::new(status).header("content-type", "application/json").send(body.to_string())
    }

    pub fn events() -> Self {
        Self::new(200).header("content-type", "text/event-stream")
    }

    /// An OpenAI chat answer with this usage, streamed if that was asked for.
    pub fn chat(request: &Received, input: u64, output: u64) -> Self {
        let request = request.json();
        let usage = json!({"prompt_tokens": input, "completion_tokens": output, "total_tokens": input + output});
        if request["stream"] != true {
            let choice = json!({"index": 0, "message": {"role": "assistant", "content": "Hello"}, "finish_reason": "stop"});
            return Self::json(
                200,
                &json!({"id": "c1", "model": request["model"], "choices": [choice], "usage": usage}),
            );
        }
        let reply = Self::events().event(&delta("Hel")).event(&delta("lo"));
        let reply =
            reply.event(&json!({"choices": [{"index": 0, "delta": {}, "finish_reason": "stop"}]}));
        let with_usage = request["stream_options"]["include_usage"] == true;
        if with_usage { reply.event(&json!({"choices": [], "usage": usage})) } else { reply }.done()
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    pub fn send(mut self, bytes: impl Into<Bytes>) -> Self {
        self.steps.push(Step::Send(bytes.into()));
        self
    }

    pub fn event(self, data: &Value) -> Self {
        self.send(format!("data: {data}\n\n"))
    }

    pub fn done(self) -> Self {
        self.send("data: [DONE]\n\n")
    }

    /// Pauses the body here.
    pub fn wait(mut self, gate: &Gate) -> Self {
        self.steps.push(Step::Wait(gate.clone()));
        self
    }

    /// Holds back even the head.
    pub fn after(mut self, gate: &Gate) -> Self {
        self.before_head = Some(gate.clone());
        self
    }

    /// Drops the connection here.
    pub fn cut(mut self) -> Self {
        self.steps.push(Step::Cut);
        self
    }

    /// Leaves the body open from here, and opens `closed` when the other end closes it.
    pub fn linger(mut self, closed: &Gate) -> Self {
        self.steps.push(Step::Linger(closed.clone()));
        self
    }

    async fn into_response(mut self) -> io::Result<Response> {
        if let Some(gate) = &self.before_head {
            gate.0.cancelled().await;
        }
        if self.hangs_up {
            return Err(io::Error::other("hung up"));
        }
        let mut response = Response::builder().status(self.status);
        for (name, value) in self.headers {
            response = response.header(name, value.into_bytes());
        }
        let body = match self.steps.as_mut_slice() {
            [] => Body::empty(),
            [Step::Send(bytes)] => std::mem::take(bytes).into(),
            _ => Body::from_stream(stream::iter(self.steps).then(|step| async move {
                // Lets each step reach the socket before the next.
                tokio::task::yield_now().await;
                match step {
                    Step::Send(bytes) => Ok(bytes),
                    Step::Wait(gate) => {
                        gate.0.cancelled().await;
                        Ok(Bytes::new())
                    }
                    Step::Cut => Err(io::Error::other("cut")),
                    Step::Linger(closed) => {
                        let _on_close = closed.0.drop_guard();
                        std::future::pending().await
                    }
                }
            })),
        };
        Ok(response.body(body).unwrap())
    }
}

/// One chunk of a chat stream.
pub fn delta(text: &str) -> Value {
    json!({"choices": [{"index": 0, "delta": {"content": text}, "finish_reason": null}], "usage": null})
}

type Responder = Arc<dyn Fn(&Received) -> Reply + Send + Sync>;

pub struct Provider {
    pub url: String,
    received: Arc<Mutex<Vec<Received>>>,
    responder: Arc<Mutex<Responder>>,
    _server: AbortOnDropHandle<()>,
}

impl Provider {
    /// Until told otherwise it answers as a chat model that reads 10 tokens and writes all it may.
    pub async fn start() -> Self {
        let received = Arc::<Mutex<Vec<Received>>>::default();
        let responder: Responder = Arc::new(Self::usual_reply);
        let responder = Arc::new(Mutex::new(responder));
        let (log, current) = (received.clone(), responder.clone());
        let service = service_fn(move |request: Request<Incoming>| {
            let (log, current) = (log.clone(), current.clone());
            async move {
                let (head, body) = request.into_parts();
                let body =
                    axum::body::to_bytes(Body::new(body), 64 << 20).await.unwrap_or_default();
                let request = Received {
                    method: head.method.to_string(),
                    target: head.uri.to_string(),
                    headers: head.headers,
                    body,
                };
                let responder = current.lock().unwrap().clone();
                let reply = responder(&request);
                log.lock().unwrap().push(request);
                reply.into_response().await
            }
        });
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let server = tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                drop(socket.set_nodelay(true));
                // No `Date`, since the machine's clock is years from the world's.
                let mut http = hyper::server::conn::http1::Builder::new();
                let service = service.clone();
                tokio::spawn(
                    http.auto_date_header(false).serve_connection(TokioIo::new(socket), service),
                );
            }
        });
        Self { url, received, responder, _server: AbortOnDropHandle::new(server) }
    }

    pub fn usual_reply(request: &Received) -> Reply {
        let body = request.json();
        let cap = body["max_tokens"].as_u64().or(body["max_completion_tokens"].as_u64());
        Reply::chat(request, 10, cap.unwrap_or(5) * body["n"].as_u64().unwrap_or(1))
    }

    pub fn respond(&self, responder: impl Fn(&Received) -> Reply + Send + Sync + 'static) {
        *self.responder.lock().unwrap() = Arc::new(responder);
    }

    pub fn reply(&self, reply: Reply) {
        self.respond(move |_| reply.clone());
    }

    /// Gives the usual answers, but only once the gate is opened.
    pub fn hold(&self) -> Gate {
        let gate = Gate::default();
        let held = gate.clone();
        self.respond(move |request| Self::usual_reply(request).after(&held));
        gate
    }

    pub fn received(&self) -> Vec<Received> {
        self.received.lock().unwrap().clone()
    }

    pub fn last(&self) -> Received {
        self.received.lock().unwrap().last().expect("the provider got a request").clone()
    }

    pub fn count(&self) -> usize {
        self.received.lock().unwrap().len()
    }

    pub async fn wait_for(&self, count: usize) {
        wait::until_equal("requests at the provider", count, async || self.count()).await;
    }
}
