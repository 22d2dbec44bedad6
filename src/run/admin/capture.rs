//! `POST /api/capture`: a reply that goes on until the capture ends, or its reader does.

use std::io::{self, Write};
use std::num::NonZero;
use std::time::{Duration, Instant};

use axum::body::{Body, Bytes};
use axum::extract::Query;
use axum::http::header;
use axum::response::IntoResponse;
use serde::Deserialize;
use switch::CaptureRequest;
use tokio::sync::mpsc::{Sender, channel};
use tokio_stream::wrappers::ReceiverStream;

use super::{Context, ask};
use crate::api::{Refusal, bad_request};
use crate::values;

/// Longer than any frame.
const WHOLE_FRAMES: u32 = 1 << 18;
/// How long after its duration a capture waits for its reader, while it keeps others from starting.
const SLOW_READER: Duration = Duration::from_secs(10);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Options {
    ports: Option<String>,
    count: Option<NonZero<u64>>,
    duration: Option<String>,
    snap_len: Option<NonZero<u32>>,
}

pub async fn stream(
    shared: Context,
    Query(options): Query<Options>,
    // Until a request's body has been read, the server does not notice that the client has gone.
    _body: Bytes,
) -> Result<impl IntoResponse, Refusal> {
    let ports = options.ports.iter().flat_map(|list| list.split(',')).map(values::port_number);
    let request = CaptureRequest {
        ports: ports.collect::<Result<_, _>>().map_err(bad_request)?,
        snap_len: options.snap_len.map_or(WHOLE_FRAMES, NonZero::get),
        count: options.count.map(NonZero::get),
        duration: options
            .duration
            .as_deref()
            .map(values::seconds)
            .transpose()
            .map_err(bad_request)?,
    };
    let (operator, (pieces, body)) = (shared.operator.clone(), channel(1));
    ask(shared, move |_| {
        let longest = request.duration.map(|duration| duration.saturating_add(SLOW_READER));
        let deadline = longest.and_then(|longest| Instant::now().checked_add(longest));
        let capture = operator.capture(request)?;
        let write = move || capture.write(Reply { pieces, unsent: Vec::new(), deadline });
        let thread = std::thread::Builder::new().name("capture".into());
        thread.spawn(write).map(drop).map_err(switch::Error::Thread)
    })
    .await?;
    let body = Body::from_stream(ReceiverStream::new(body));
    Ok(([(header::CONTENT_TYPE, "application/x-pcapng")], body))
}

/// Sends what was written at each flush, which fails once the reader has gone.
struct Reply {
    pieces: Sender<io::Result<Vec<u8>>>,
    unsent: Vec<u8>,
    deadline: Option<Instant>,
}

impl Write for Reply {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.unsent.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        while self.pieces.capacity() == 0 && !self.pieces.is_closed() {
            if self.deadline.is_some_and(|deadline| Instant::now() > deadline) {
                return Err(io::ErrorKind::TimedOut.into());
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        let is_read = match self.unsent.is_empty() {
            true => !self.pieces.is_closed(),
            false => self.pieces.blocking_send(Ok(std::mem::take(&mut self.unsent))).is_ok(),
        };
        if is_read { Ok(()) } else { Err(io::ErrorKind::BrokenPipe.into()) }
    }
}
