//! The dashboard: plain ES modules that call the public API, compiled into the binary.

use std::sync::Arc;

use axum::{Router, http::header, routing::get};

use super::App;

const POLICY: &str =
    "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const IMAGE: &str = "image/svg+xml";
const STYLE: &str = "text/css; charset=utf-8";

macro_rules! asset {
    ($file:literal, $media_type:expr) => {
        (concat!("/assets/", $file), $media_type, include_str!($file))
    };
}

const ASSETS: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("index.html")),
    ("/assets/report.css", STYLE, oktacast_engine::render::STYLE),
    asset!("colours.css", STYLE),
    asset!("dashboard.css", STYLE),
    asset!("land.svg", IMAGE),
    asset!("logo.svg", IMAGE),
    asset!("api.js", SCRIPT),
    asset!("app.js", SCRIPT),
    asset!("chance.js", SCRIPT),
    asset!("charts.js", SCRIPT),
    asset!("clock.js", SCRIPT),
    asset!("dom.js", SCRIPT),
    asset!("downloads.js", SCRIPT),
    asset!("map.js", SCRIPT),
    asset!("meteogram.js", SCRIPT),
    asset!("outlook.js", SCRIPT),
    asset!("preferences.js", SCRIPT),
    asset!("status.js", SCRIPT),
    asset!("sunlight.js", SCRIPT),
    asset!("theme.js", SCRIPT),
    asset!("time_choice.js", SCRIPT),
    asset!("timeline.js", SCRIPT),
    asset!("widgets.js", SCRIPT),
    asset!("pages/alerts.js", SCRIPT),
    asset!("pages/feeds.js", SCRIPT),
    asset!("pages/jobs.js", SCRIPT),
    asset!("pages/models.js", SCRIPT),
    asset!("pages/record.js", SCRIPT),
    asset!("pages/reports.js", SCRIPT),
    asset!("pages/settings.js", SCRIPT),
    asset!("pages/station.js", SCRIPT),
    asset!("pages/stations.js", SCRIPT),
    asset!("pages/truth.js", SCRIPT),
    asset!("pages/upload.js", SCRIPT),
    asset!("pages/week.js", SCRIPT),
];

pub fn router() -> Router<Arc<App>> {
    ASSETS.iter().fold(Router::new(), |router, &(path, media_type, content)| {
        let headers = [
            (header::CONTENT_TYPE, media_type),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::CACHE_CONTROL, "no-cache"),
        ];
        router.route(path, get(async move || (headers, content)))
    })
}
