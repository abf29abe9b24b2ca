//! Reads one JSON value a line, as a request's `input`. For each it prints the nanoseconds that
//! redaction took, a space, and the value as the provider would see it.

use std::{
    io::{Write, stdin, stdout},
    time::Instant,
};

use tollgate_gateway_proxy::redact_field;

fn main() -> std::io::Result<()> {
    let mut output = stdout().lock();
    for line in stdin().lines() {
        let line = line?;
        let start = Instant::now();
        let redacted = redact_field("input", line.as_bytes());
        write!(output, "{} ", start.elapsed().as_nanos())?;
        output.write_all(redacted.as_deref().unwrap_or(line.as_bytes()))?;
        writeln!(output)?;
    }
    Ok(())
}
