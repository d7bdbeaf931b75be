//! Request bodies that hold rows.

use std::{io::Write, sync::Arc};

use axum::{
    extract::{FromRequest, Request},
    http::header,
};
use futures_util::TryStreamExt;

use super::{App, Problem};
use crate::formats::{Fault, Input, Spool};

/// The whole body, on disk if it is large. A slow sender thus holds no database connection.
pub struct Rows(pub Input);

impl FromRequest<Arc<App>> for Rows {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, Problem> {
        let (parts, body) = request.into_parts();
        let header = |name| parts.headers.get(name).and_then(|value| value.to_str().ok());
        let limit = u64::from(app.settings.max_body_mb) << 20;
        let too_large = || {
            let cause = format!("the body is over {} MB", app.settings.max_body_mb);
            Problem::too_large(cause, "gzip it, send it in parts, or use `oktacast import`")
        };
        if header(header::CONTENT_LENGTH).and_then(|length| length.parse::<u64>().ok())
            > Some(limit)
        {
            return Err(too_large());
        } else if header(header::CONTENT_TYPE).is_some_and(|kind| kind.starts_with("multipart/")) {
            return Err(Problem::form_data());
        }

        let cut_short =
            |_| Problem::bad_request(Fault::new("the body was cut short", "send it again"));
        let unwritable = |error| Problem::internal(format!("cannot spool a request body: {error}"));
        let (mut chunks, mut spool) = (body.into_data_stream(), Spool::default());
        while let Some(chunk) = chunks.try_next().await.map_err(cut_short)? {
            if spool.size() + chunk.len() as u64 > limit {
                return Err(too_large());
            } else if spool.fits_in_memory(chunk.len()) {
                spool.write_all(&chunk).map_err(unwritable)?;
            } else {
                tokio::task::block_in_place(|| spool.write_all(&chunk)).map_err(unwritable)?;
            }
        }
        spool.finish().map(Self).map_err(unwritable)
    }
}
