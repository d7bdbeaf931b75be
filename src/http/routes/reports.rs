use axum::{
    Json,
    extract::State,
    http::header,
    response::{Html, IntoResponse},
};
use oktacast_engine::{
    api::{Job, Report, ReportSpec, convert_all, schema},
    compute,
    jobs::report_job,
    render::{self, Table},
    sources,
    store::{JobKind, JobStatus},
};
use oktacast_science::{domain::SourceId, verification};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{
    Router,
    jobs::{self, Accepted},
    stations,
};
use crate::http::{
    App, AppState, Problem,
    etags::NotModified,
    extract::{Id, JsonBody, PageParams, Paged, Paging, Query, SourceParam},
    problem::ProblemDocument,
};

pub fn router() -> Router {
    Router::new()
        .routes(routes!(start_report, list_reports))
        .routes(routes!(get_report))
        .routes(routes!(get_report_csv))
        .routes(routes!(get_report_html))
}

/// Start a verification report
///
/// A backtest trains its own models, year by year, and stores none of them.
#[utoipa::path(post, path = "/v1/reports", tag = "reports", params(SourceParam), request_body = ReportSpec,
    responses((status = ACCEPTED, description = "The job, whose id is also the report's", body = Job)))]
async fn start_report(
    State(app): AppState,
    Query(SourceParam { source }): Query<SourceParam>,
    JsonBody(spec): JsonBody<ReportSpec>,
) -> Result<Accepted, Problem> {
    let source = app.source(&source).await?;
    let spec = verification::ReportSpec::from(spec);
    spec.check().and(spec.check_source(source.is_blend())).map_err(Problem::invalid_field)?;
    for id in spec.other_sources() {
        let stored = sources::find(&app.store().sources, &id).await?;
        stored.map_err(|cause| Problem::invalid_field(("methods", cause.to_string())))?;
    }
    stations::check_all_have_forecasts(&app, &source, spec.stations.as_deref().unwrap_or_default())
        .await?;
    jobs::accept(&app, report_job(&source, spec)).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ReportFilter {
    /// All sources if not given.
    #[param(value_type = Option<schema::SourceId>)]
    source: Option<SourceId>,
}

#[derive(Serialize, ToSchema)]
struct ReportList {
    /// The jobs of the reports. One that has succeeded has a report of the same id.
    reports: Vec<Job>,
    #[serde(flatten)]
    paging: Paging,
}

/// List reports
#[utoipa::path(get, path = "/v1/reports", tag = "reports", params(ReportFilter, PageParams),
    responses((status = OK, description = "Reports, newest first", body = ReportList)))]
async fn list_reports(
    State(app): AppState,
    Query(filter): Query<ReportFilter>,
    Paged(page): Paged,
) -> Result<Json<ReportList>, Problem> {
    let (reports, total) =
        app.store().jobs.list(filter.source.as_ref(), Some(JobKind::Report), None, page).await?;
    Ok(Json(ReportList { reports: convert_all(reports), paging: Paging::new(page, total) }))
}

/// A report as JSON
#[utoipa::path(get, path = "/v1/reports/{id}", tag = "reports", params(("id" = i64, Path)),
    responses(
        (status = OK, description = "The report", body = Report),
        NotModified,
        (status = CONFLICT, description = "Its job has not succeeded", body = ProblemDocument, content_type = "application/problem+json"),
    ))]
async fn get_report(State(app): AppState, Id(id): Id<i64>) -> Result<impl IntoResponse, Problem> {
    Ok(([(header::CONTENT_TYPE, "application/json")], document(&app, id).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct TableParam {
    /// The scores if not given.
    #[param(inline)]
    table: Option<Table>,
}

/// One of a report's tables as CSV
#[utoipa::path(get, path = "/v1/reports/{id}/csv", tag = "reports", params(("id" = i64, Path), TableParam),
    responses(
        (status = OK, description = "The table", body = String, content_type = "text/csv"),
        NotModified,
        (status = CONFLICT, description = "Its job has not succeeded", body = ProblemDocument, content_type = "application/problem+json"),
    ))]
async fn get_report_csv(
    State(app): AppState,
    Id(id): Id<i64>,
    Query(TableParam { table }): Query<TableParam>,
) -> Result<impl IntoResponse, Problem> {
    let csv =
        rendered(&app, id, move |report| render::to_csv(report, table.unwrap_or_default())).await?;
    Ok(([(header::CONTENT_TYPE, "text/csv; charset=utf-8")], csv))
}

/// A report as one self-contained HTML page
#[utoipa::path(get, path = "/v1/reports/{id}/html", tag = "reports", params(("id" = i64, Path)),
    responses(
        (status = OK, description = "The page", body = String, content_type = "text/html"),
        NotModified,
        (status = CONFLICT, description = "Its job has not succeeded", body = ProblemDocument, content_type = "application/problem+json"),
    ))]
async fn get_report_html(
    State(app): AppState,
    Id(id): Id<i64>,
) -> Result<impl IntoResponse, Problem> {
    let page = rendered(&app, id, |report| Ok(render::to_html(report))).await?;
    Ok((
        [(
            header::CONTENT_SECURITY_POLICY,
            "default-src 'none'; style-src 'unsafe-inline'; img-src data:",
        )],
        Html(page),
    ))
}

async fn rendered<T: Send + 'static>(
    app: &App,
    id: i64,
    render: impl FnOnce(&verification::Report) -> anyhow::Result<T> + Send + 'static,
) -> Result<T, Problem> {
    let document = document(app, id).await?;
    Ok(compute::on_request_pool(move || render(&serde_json::from_str(&document)?)).await??)
}

async fn document(app: &App, id: i64) -> Result<String, Problem> {
    let missing = || Problem::not_found(format!("there is no report {id}"), "see /v1/reports");
    let job = app
        .store()
        .jobs
        .find(id)
        .await?
        .filter(|job| job.kind == JobKind::Report)
        .ok_or_else(missing)?;
    let (state, hint) = match job.status {
        JobStatus::Succeeded => return app.store().jobs.report(id).await?.ok_or_else(missing),
        JobStatus::Queued | JobStatus::Running => {
            ("is not ready", format!("wait until /v1/jobs/{id} says `succeeded`"))
        }
        JobStatus::Failed => ("failed", format!("see /v1/jobs/{id}")),
        JobStatus::Cancelled => ("was cancelled", "start it again".into()),
    };
    Err(Problem::conflict(format!("report {id} {state}"), hint))
}
