//! Bodies that wait on disk, so that a slow client holds no memory, permit or database connection.

use std::{
    io::{self, Read, Write},
    sync::Arc,
};

use axum::{
    body::{Body, Bytes},
    extract::{FromRequest, Request},
    http::header,
    response::{IntoResponse, Response},
};
use futures_util::TryStreamExt;
use oktacast_formats::{Fault, Input, Spool};
use tokio::sync::Semaphore;

use super::{App, Problem};

const CHUNK_BYTES: u64 = 64 << 10;
pub const JSON: &str = "application/json";

/// The whole body of a request that holds rows.
pub struct Rows(pub Input);

impl FromRequest<Arc<App>> for Rows {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, Problem> {
        let kind = request.headers().get(header::CONTENT_TYPE);
        if kind.is_some_and(|kind| kind.as_bytes().starts_with(b"multipart/")) {
            return Err(Problem::form_data());
        }
        let hint = "gzip it, send it in parts, or use `oktacast import`";
        receive(request, app, app.settings.max_body_mb, hint).await.map(Self)
    }
}

/// `hint` is for a body over `limit_mb`.
pub async fn receive(
    request: Request,
    app: &App,
    limit_mb: u32,
    hint: &str,
) -> Result<Input, Problem> {
    let (limit, idle_timeout) = (u64::from(limit_mb) << 20, app.settings.idle_timeout());
    let too_large = || Problem::too_large(format!("the body is over {limit_mb} MB"), hint);
    let length = request
        .headers()
        .get(header::CONTENT_LENGTH)
        .and_then(|length| length.to_str().ok()?.parse().ok());
    if length > Some(limit) {
        return Err(too_large());
    }
    let cut_short = |_| Problem::bad_request(Fault::new("the body was cut short", "send it again"));
    let (mut chunks, mut spool) = (request.into_body().into_data_stream(), Spool::default());
    loop {
        let chunk = tokio::time::timeout(idle_timeout, chunks.try_next())
            .await
            .map_err(|_| Problem::stalled(idle_timeout))?;
        let Some(chunk) = chunk.map_err(cut_short)? else { return Ok(spool.finish()?) };
        if spool.size() + chunk.len() as u64 > limit {
            return Err(too_large());
        } else if spool.fits_in_memory(chunk.len()) {
            spool.write_all(&chunk)?;
        } else {
            spool = write_to_disk(spool, chunk).await?;
        }
    }
}

async fn write_to_disk(mut spool: Spool, chunk: Bytes) -> io::Result<Spool> {
    // Otherwise a crowd of uploads starts a thread each, with megabytes of its own.
    static WRITERS: Semaphore = Semaphore::const_new(4);
    let _permit = WRITERS.acquire().await;
    tokio::task::spawn_blocking(move || spool.write_all(&chunk).map(|()| spool)).await?
}

/// A body that is written out whole before it is sent, so that its request's memory is free by then.
pub struct SpooledBody(io::BufWriter<Spool>);

impl SpooledBody {
    pub fn new() -> Self {
        Self(io::BufWriter::with_capacity(CHUNK_BYTES as usize, Spool::default()))
    }

    pub fn text(&mut self, text: &str) -> io::Result<()> {
        self.0.write_all(text.as_bytes())
    }

    pub fn value(&mut self, value: &impl serde::Serialize) -> io::Result<()> {
        Ok(serde_json::to_writer(&mut self.0, value)?)
    }

    pub fn writer(&mut self) -> &mut (impl Write + Send) {
        &mut self.0
    }

    pub fn finish(self, media_type: &str) -> io::Result<Response> {
        let written = self.0.into_inner().map_err(io::IntoInnerError::into_error)?.finish()?;
        let mut reader = written.stored();
        let chunks = std::iter::from_fn(move || {
            let mut chunk = Vec::with_capacity(CHUNK_BYTES as usize);
            let read = reader.by_ref().take(CHUNK_BYTES).read_to_end(&mut chunk);
            read.map(|read| (read > 0).then_some(chunk)).transpose()
        });
        let headers = [
            (header::CONTENT_TYPE, media_type.into()),
            (header::CONTENT_LENGTH, written.size().to_string()),
        ];
        Ok((headers, Body::from_stream(futures_util::stream::iter(chunks))).into_response())
    }
}
