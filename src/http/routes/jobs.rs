use axum::{
    Json,
    extract::State,
    http::{HeaderName, StatusCode, header},
};
use oktacast_engine::{
    api::{Job, SkippedModel, convert_all, schema},
    store::{JobKind, JobRefusal, JobStatus, NewJob},
};
use oktacast_science::domain::SourceId;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Router;
use crate::http::{
    App, AppState, Problem,
    extract::{Id, PageParams, Paged, Paging, Query},
    problem::ProblemDocument,
};

pub fn router() -> Router {
    Router::new()
        .routes(routes!(list_jobs))
        .routes(routes!(get_job))
        .routes(routes!(list_skipped))
        .routes(routes!(cancel_job))
}

pub type Accepted = (StatusCode, [(HeaderName, String); 1], Json<Job>);

pub async fn accept(app: &App, job: NewJob<'_>) -> Result<Accepted, Problem> {
    let created = app.store().jobs.create(job, app.settings.max_jobs.into()).await?;
    let id = created.map_err(|refusal| match refusal {
        JobRefusal::QueueFull(_) => {
            Problem::too_many(refusal.to_string(), "wait for one to finish, or cancel one")
        }
        JobRefusal::SourceDeleted => Problem::not_found(refusal.to_string(), "see /v1/sources"),
    })?;
    Ok((
        StatusCode::ACCEPTED,
        [(header::LOCATION, format!("/v1/jobs/{id}"))],
        Json(find(app, id).await?),
    ))
}

pub async fn find(app: &App, id: i64) -> Result<Job, Problem> {
    app.store()
        .jobs
        .find(id)
        .await?
        .map(Job::from)
        .ok_or_else(|| Problem::not_found(format!("there is no job {id}"), "see /v1/jobs"))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct JobFilter {
    /// All sources if not given.
    #[param(value_type = Option<schema::SourceId>)]
    source: Option<SourceId>,
    #[param(value_type = Option<schema::JobKind>)]
    kind: Option<JobKind>,
    #[param(value_type = Option<schema::JobStatus>)]
    status: Option<JobStatus>,
}

#[derive(Serialize, ToSchema)]
struct JobList {
    jobs: Vec<Job>,
    #[serde(flatten)]
    paging: Paging,
}

/// List jobs
#[utoipa::path(get, path = "/v1/jobs", tag = "jobs", params(JobFilter, PageParams),
    responses((status = OK, description = "Jobs, newest first", body = JobList)))]
async fn list_jobs(
    State(app): AppState,
    Query(filter): Query<JobFilter>,
    Paged(page): Paged,
) -> Result<Json<JobList>, Problem> {
    let (jobs, total) =
        app.store().jobs.list(filter.source.as_ref(), filter.kind, filter.status, page).await?;
    app.serving.sync().await;
    Ok(Json(JobList { jobs: convert_all(jobs), paging: Paging::new(page, total) }))
}

/// A job's status, progress, and what it skipped
#[utoipa::path(get, path = "/v1/jobs/{id}", tag = "jobs", params(("id" = i64, Path)),
    responses((status = OK, description = "The job", body = Job)))]
async fn get_job(State(app): AppState, Id(id): Id<i64>) -> Result<Json<Job>, Problem> {
    let job = find(&app, id).await?;
    // Whoever has seen a training run finish gets its models from the next request on.
    app.serving.sync().await;
    Ok(Json(job))
}

#[derive(Serialize, ToSchema)]
struct SkipList {
    skipped: Vec<SkippedModel>,
    #[serde(flatten)]
    paging: Paging,
}

/// All that a job skipped or held back, and why
#[utoipa::path(get, path = "/v1/jobs/{id}/skipped", tag = "jobs", params(("id" = i64, Path), PageParams),
    responses((status = OK, description = "The skipped models", body = SkipList)))]
async fn list_skipped(
    State(app): AppState,
    Id(id): Id<i64>,
    Paged(page): Paged,
) -> Result<Json<SkipList>, Problem> {
    let paging = Paging::new(page, find(&app, id).await?.skipped_count.into());
    Ok(Json(SkipList { skipped: convert_all(app.store().jobs.skipped(id, page).await?), paging }))
}

/// Cancel a job
///
/// Models of the stations that are already done stay; retire the run to take them out of use.
#[utoipa::path(post, path = "/v1/jobs/{id}/cancel", tag = "jobs", params(("id" = i64, Path)),
    responses(
        (status = OK, description = "The cancelled job", body = Job),
        (status = CONFLICT, description = "The job has finished", body = ProblemDocument, content_type = "application/problem+json"),
    ))]
async fn cancel_job(State(app): AppState, Id(id): Id<i64>) -> Result<Json<Job>, Problem> {
    app.store().jobs.cancel(id).await?;
    let job = find(&app, id).await?;
    if job.status != JobStatus::Cancelled {
        return Err(Problem::conflict(
            format!("job {id} has finished"),
            "to undo a training run, retire it",
        ));
    }
    Ok(Json(job))
}
