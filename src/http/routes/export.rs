use std::io::{self, BufWriter, Write};

use axum::{body::Body, extract::State, http::header, response::IntoResponse};
use bytes::Bytes;
use oktacast_engine::{
    compute,
    export::Export,
    time_range::{self, given_time},
};
use oktacast_formats::export::{ExportFormat, ExportTable};
use oktacast_science::domain::Time;
use serde::Deserialize;
use tokio::sync::mpsc;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::Router;
use crate::http::{
    AppState, Problem,
    extract::{Query, SourceParam},
};

pub fn router() -> Router {
    Router::new().routes(routes!(export_pairs))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ExportParams {
    /// CSV if not given.
    #[param(inline)]
    format: Option<ExportFormat>,
    /// The pairs if not given. `all` is a zip file of the five others.
    #[param(inline)]
    table: Option<ExportTable>,
    /// From this time on: the start of a forecast's run, or the time of an observation.
    #[serde(default, deserialize_with = "given_time")]
    #[param(value_type = Option<String>, format = DateTime)]
    from: Option<Time>,
    /// Up to this time, and without it.
    #[serde(default, deserialize_with = "given_time")]
    #[param(value_type = Option<String>, format = DateTime)]
    until: Option<Time>,
}

/// Export a source's pairs, or its other tables
///
/// Forecasts without an observation have a blank okta. The file can be uploaded again as it is.
#[utoipa::path(get, path = "/v1/pairs", tag = "data", params(SourceParam, ExportParams),
    responses((status = OK, description = "The pairs",
        content((String = "text/csv"), (String = "application/vnd.apache.parquet"), (String = "application/zip")))))]
async fn export_pairs(
    State(app): AppState,
    Query(SourceParam { source }): Query<SourceParam>,
    Query(ExportParams { format, table, from, until }): Query<ExportParams>,
) -> Result<impl IntoResponse, Problem> {
    let (table, format) = (table.unwrap_or_default(), format.unwrap_or_default());
    table.check_format(format)?;
    let window = time_range::between(from, until)?;
    let permit = app.budget.export().await;
    let mut export =
        Export::begin(&app.store().exports, app.source(&source).await?.key, window).await?;
    let (sender, mut chunks) = mpsc::channel(4);
    let written = compute::on_own_thread(move || {
        let _permit = permit;
        let mut out = BufWriter::with_capacity(1 << 16, Chunks(sender));
        export.write(table, format, &mut out).and_then(|()| Ok(out.flush()?))
    });
    // A failure ends the body with an error, so that a cut export cannot pass for a whole one.
    let failure = async {
        written
            .await
            .flatten()
            .inspect_err(|error| tracing::warn!("an export failed: {error:#}"))
            .map(|()| Bytes::new())
    };
    let chunks = futures_util::stream::poll_fn(move |context| {
        chunks.poll_recv(context).map(|chunk| chunk.map(Ok))
    });
    let body = Body::from_stream(futures_util::StreamExt::chain(
        chunks,
        futures_util::stream::once(failure),
    ));

    let (media_type, name) = match (table, format) {
        (ExportTable::Pairs, ExportFormat::Csv) => {
            ("text/csv; charset=utf-8", format!("{source}.csv"))
        }
        (ExportTable::Pairs, ExportFormat::Parquet) => {
            ("application/vnd.apache.parquet", format!("{source}.parquet"))
        }
        (ExportTable::All, _) => ("application/zip", format!("{source}.zip")),
        _ => ("text/csv; charset=utf-8", format!("{source}-{}", table.file_name())),
    };
    let disposition = format!("attachment; filename=\"{name}\"");
    Ok((
        [(header::CONTENT_TYPE, media_type.into()), (header::CONTENT_DISPOSITION, disposition)],
        body,
    ))
}

struct Chunks(mpsc::Sender<Bytes>);

impl Write for Chunks {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let sent = self.0.blocking_send(Bytes::copy_from_slice(bytes));
        sent.map(|()| bytes.len()).map_err(|_| io::Error::other("the client stopped reading"))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
