//! Predictions as a file to download.

use axum::{
    http::{HeaderName, HeaderValue, header},
    response::Response,
};
use oktacast_engine::{api::Levels, compute, products, serving::Batch, store::Source};
use oktacast_formats::{
    ReadError,
    export::{PredictionFormat, PredictionWriter, Product},
};
use oktacast_science::{
    domain::SourceId,
    forecasting::{OktaRange, Prediction},
};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::{App, Problem, body::SpooledBody};

pub const WARNING: HeaderName = HeaderName::from_static("oktacast-warning");
/// Proxies refuse long headers.
const WARNINGS: usize = 8;
const WARNING_CHARACTERS: usize = 300;

#[derive(Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum AnswerFormat {
    #[default]
    Json,
    Csv,
    Parquet,
    Netcdf,
}

#[derive(Clone, Copy, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct FormatParam {
    /// JSON if not given. NetCDF holds one run for each station.
    #[param(inline)]
    format: Option<AnswerFormat>,
}

impl FormatParam {
    /// `None` for JSON.
    pub fn file(self) -> Option<PredictionFormat> {
        match self.format.unwrap_or_default() {
            AnswerFormat::Json => None,
            AnswerFormat::Csv => Some(PredictionFormat::Csv),
            AnswerFormat::Parquet => Some(PredictionFormat::Parquet),
            AnswerFormat::Netcdf => Some(PredictionFormat::Netcdf),
        }
    }
}

/// A writer refuses as a reader does.
pub fn failure(error: anyhow::Error) -> Problem {
    error.downcast::<ReadError>().map_or_else(Problem::from, Problem::from)
}

/// The file that `fill` writes, on a thread where it may block.
pub async fn respond(
    format: PredictionFormat,
    product: Product,
    fill: impl FnOnce(&mut dyn PredictionWriter) -> Result<(), Problem> + Send + 'static,
) -> Result<Response, Problem> {
    let name =
        format!("attachment; filename=\"{}-forecast.{}\"", product.source, format.extension());
    let write = move || {
        let mut body = SpooledBody::new();
        let mut writer = format.writer(product, body.writer())?;
        fill(&mut *writer)?;
        writer.finish().map_err(failure)?;
        Ok::<_, Problem>(body.finish(format.media_type())?)
    };
    let mut response = compute::on_own_thread(write).await??;
    response
        .headers_mut()
        .insert(header::CONTENT_DISPOSITION, name.try_into().map_err(anyhow::Error::from)?);
    Ok(response)
}

/// A file for the answers to one batch.
pub struct AnswerFile(PredictionFormat, Product);

impl AnswerFile {
    /// `None` for JSON. It refuses what the format cannot hold, so it comes before anything is stored.
    pub async fn plan(
        app: &App,
        source: &SourceId,
        (batch, is_merge): (&Batch, bool),
        (format, oktas, levels): (FormatParam, Option<OktaRange>, &Levels),
    ) -> Result<Option<Self>, Problem> {
        let Some(format) = format.file() else { return Ok(None) };
        batch.check_format(format, is_merge)?;
        let stored = app.serving.snapshot().sources.get(source).cloned();
        let source = stored.unwrap_or_else(|| Source::unstored(source.clone()).into());
        let ids = Vec::from_iter(batch.stations.iter().map(|(id, _)| id.clone()));
        let entries = app.store().stations.entries(source.key, Some(&ids)).await?;
        Ok(Some(Self(
            format,
            products::describe(app.store(), &source, &entries, (oktas, levels)).await?,
        )))
    }

    pub async fn respond(
        self,
        predictions: Vec<Prediction>,
        warnings: &[String],
    ) -> Result<Response, Problem> {
        let fill = move |writer: &mut dyn PredictionWriter| {
            predictions.iter().try_for_each(|own| writer.write(own)).map_err(failure)
        };
        let mut response = respond(self.0, self.1, fill).await?;
        add_warnings(&mut response, warnings);
        Ok(response)
    }
}

/// A file has no place for them. Whatever is not printable ASCII is escaped.
fn add_warnings(response: &mut Response, warnings: &[String]) {
    for warning in warnings.iter().take(WARNINGS) {
        let escaped = warning.chars().flat_map(char::escape_default).take(WARNING_CHARACTERS);
        if let Ok(value) = HeaderValue::try_from(String::from_iter(escaped)) {
            response.headers_mut().append(WARNING, value);
        }
    }
}
