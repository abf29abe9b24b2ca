//! What the scenarios run on: real stores, the real binaries on either host, and a fake provider.

#![allow(clippy::unwrap_used, reason = "a failed set-up is a failed test")]

pub mod dialects;
pub mod fault_proxy;
pub mod filler;
pub mod http;
pub mod lambda_host;
pub mod ministack;
pub mod outbound_proxy;
pub mod provider;
pub mod services;
pub mod stack;
pub mod tls;
pub mod wait;
pub mod world;
