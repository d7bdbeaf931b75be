use axum::{Json, extract::State};
use oktacast_engine::{api::UploadSummary, upload::Upload};
use oktacast_formats::{ReadOptions, Subject};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::Router;
use crate::http::{
    AppState, Problem,
    body::Rows,
    budget::is_small,
    extract::{MergeParam, Query, SourceParam},
};

pub fn router() -> Router {
    Router::new()
        .routes(routes!(upload_pairs))
        .routes(routes!(upload_observations))
        .routes(routes!(upload_stations))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct DryRun {
    /// Show how the body would be read and what would change, and store nothing.
    #[serde(default)]
    dry_run: bool,
}

type Params = (Query<SourceParam>, Query<DryRun>, Query<MergeParam>, Query<ReadOptions>);

/// Store forecasts with their observations
///
/// All or nothing. A row sent again changes nothing, a changed row replaces the old one, and a
/// blank okta erases nothing.
#[utoipa::path(post, path = "/v1/pairs", tag = "data", params(SourceParam, DryRun, MergeParam, ReadOptions),
    responses((status = OK, description = "What was stored", body = UploadSummary)))]
async fn upload_pairs(
    app: AppState,
    params: Params,
    rows: Rows,
) -> Result<Json<UploadSummary>, Problem> {
    upload(app, Subject::Pairs, params, rows).await
}

/// Store observations
///
/// All or nothing. Observations belong to a station and serve every source. They pair with
/// forecasts whichever comes first.
#[utoipa::path(post, path = "/v1/observations", tag = "data", params(SourceParam, DryRun, ReadOptions),
    responses((status = OK, description = "What was stored", body = UploadSummary)))]
async fn upload_observations(
    app: AppState,
    params: Params,
    rows: Rows,
) -> Result<Json<UploadSummary>, Problem> {
    upload(app, Subject::Observations, params, rows).await
}

/// Store stations' names and positions
///
/// All or nothing. A blank erases nothing.
#[utoipa::path(post, path = "/v1/stations", tag = "data", params(SourceParam, DryRun, ReadOptions),
    responses((status = OK, description = "What was stored", body = UploadSummary)))]
async fn upload_stations(
    app: AppState,
    params: Params,
    rows: Rows,
) -> Result<Json<UploadSummary>, Problem> {
    upload(app, Subject::Stations, params, rows).await
}

async fn upload(
    State(app): AppState,
    subject: Subject,
    params: Params,
    Rows(input): Rows,
) -> Result<Json<UploadSummary>, Problem> {
    let (
        Query(SourceParam { source }),
        Query(DryRun { dry_run }),
        Query(MergeParam { merge }),
        Query(options),
    ) = params;
    let options = ReadOptions { merge, ..options };
    let upload = |lock_timeout| {
        let upload = Upload { dry_run, lock_timeout, ..Upload::new(&source, &options) };
        upload.import(app.store(), subject, vec![input.clone()])
    };
    let _stop_reading = input.abandon_on_drop();
    let (summary, _) = app.budget.upload(is_small(input.text_size()), upload).await?;
    app.metrics.empty_uploads.inc_by(summary.is_empty.into());
    app.serving.sync().await;
    Ok(Json(summary))
}
