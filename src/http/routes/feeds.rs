use axum::{
    Json,
    extract::State,
    http::{StatusCode, header},
    response::IntoResponse,
};
use chrono::Utc;
use oktacast_engine::{
    feeds::{self, FeedState, FollowRequest, FollowedPlace},
    store::FeedFilter,
};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Router;
use crate::http::{
    App, AppState, Problem,
    extract::{Id, JsonBody, PageParams, Paged, Paging},
};

pub fn router() -> Router {
    Router::new().routes(routes!(follow_place, list_feeds)).routes(routes!(get_feed, delete_feed))
}

#[derive(Serialize, ToSchema)]
struct FeedList {
    feeds: Vec<FeedState>,
    #[serde(flatten)]
    paging: Paging,
}

/// Follow a place
///
/// Chooses the nearest station with a long and continuing record of cloud. Workers then fetch the history,
/// train on it, and issue each new run. Following a place again renews its feed, and asks anew for its gaps.
/// Each model gets a feed of its own. The answer and `Location` are those of the first, and `other_feeds` has the rest.
#[utoipa::path(post, path = "/v1/feeds", tag = "feeds",
    request_body(content = FollowRequest, example = json!({"place": "44.84,-0.53", "name": "floirac"})),
    responses((status = CREATED, description = "The feed", body = FollowedPlace, headers(("location" = String)))))]
async fn follow_place(
    State(app): AppState,
    JsonBody(request): JsonBody<FollowRequest>,
) -> Result<impl IntoResponse, Problem> {
    let place = feeds::follow(app.store(), &app.client, &request, Utc::now()).await?;
    app.serving.sync().await;
    let location = [(header::LOCATION, format!("/v1/feeds/{}", place.feed.id))];
    Ok((StatusCode::CREATED, location, Json(place)))
}

/// List feeds
#[utoipa::path(get, path = "/v1/feeds", tag = "feeds", params(PageParams),
    responses((status = OK, description = "Feeds in id order", body = FeedList)))]
async fn list_feeds(State(app): AppState, Paged(page): Paged) -> Result<Json<FeedList>, Problem> {
    let all = FeedState::all(app.store(), FeedFilter::default(), Utc::now()).await?;
    let paging = Paging::new(page, all.len() as i64);
    Ok(Json(FeedList {
        feeds: all.into_iter().skip(page.offset as usize).take(page.limit as usize).collect(),
        paging,
    }))
}

/// A feed's status
#[utoipa::path(get, path = "/v1/feeds/{id}", tag = "feeds", params(("id" = i64, Path)),
    responses((status = OK, description = "The feed", body = FeedState)))]
async fn get_feed(State(app): AppState, Id(id): Id<i64>) -> Result<Json<FeedState>, Problem> {
    find(&app, id).await.map(Json)
}

/// Stop a feed
///
/// What it has fetched stays, until its station or source is deleted.
#[utoipa::path(delete, path = "/v1/feeds/{id}", tag = "feeds", params(("id" = i64, Path)),
    responses((status = OK, description = "The feed as it was", body = FeedState)))]
async fn delete_feed(State(app): AppState, Id(id): Id<i64>) -> Result<Json<FeedState>, Problem> {
    let feed = find(&app, id).await?;
    app.store().feeds.delete(id).await?;
    Ok(Json(feed))
}

async fn find(app: &App, id: i64) -> Result<FeedState, Problem> {
    let found = FeedState::all(
        app.store(),
        FeedFilter { id: Some(id), ..FeedFilter::default() },
        Utc::now(),
    )
    .await?
    .pop();
    found.ok_or_else(|| Problem::not_found(format!("there is no feed {id}"), "see /v1/feeds"))
}
