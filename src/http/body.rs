//! Bodies that wait on disk, so that a slow client holds no memory, turn or database connection.

use std::{io::Write, sync::Arc};

use axum::{
    extract::{FromRequest, Request},
    http::header,
};
use futures_util::TryStreamExt;

use super::{App, Problem};
use crate::formats::{Fault, Input, Spool};

/// The whole body of a request that holds rows.
pub struct Rows(pub Input);

impl FromRequest<Arc<App>> for Rows {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, Problem> {
        let kind = request.headers().get(header::CONTENT_TYPE);
        if kind.is_some_and(|kind| kind.as_bytes().starts_with(b"multipart/")) {
            return Err(Problem::form_data());
        }
        let mend = "gzip it, send it in parts, or use `oktacast import`";
        receive(request, app, app.settings.max_body_mb, mend).await.map(Self)
    }
}

/// `mend` is for a body over `limit_mb`.
pub async fn receive(
    request: Request,
    app: &App,
    limit_mb: u32,
    mend: &str,
) -> Result<Input, Problem> {
    let (limit, patience) = (u64::from(limit_mb) << 20, app.settings.patience());
    let too_large = || Problem::too_large(format!("the body is over {limit_mb} MB"), mend);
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
        let chunk = tokio::time::timeout(patience, chunks.try_next())
            .await
            .map_err(|_| Problem::stalled(patience))?;
        let Some(chunk) = chunk.map_err(cut_short)? else { return Ok(spool.finish()?) };
        if spool.size() + chunk.len() as u64 > limit {
            return Err(too_large());
        } else if spool.fits_in_memory(chunk.len()) {
            spool.write_all(&chunk)?;
        } else {
            tokio::task::block_in_place(|| spool.write_all(&chunk))?;
        }
    }
}
