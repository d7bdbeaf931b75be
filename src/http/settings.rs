use axum::http::{HeaderValue, Uri};
use clap::{Args, value_parser};

#[derive(Clone, Debug, Args)]
#[command(next_help_heading = "API")]
pub struct ApiSettings {
    /// Origins whose pages may call the API, such as https://dashboard.example.org.
    #[arg(long, env = "OKTACAST_CORS_ORIGINS", value_name = "ORIGIN,...", value_delimiter = ',', value_parser = origin)]
    pub cors_origins: Vec<HeaderValue>,
    /// The largest request body, as sent.
    #[arg(long, env = "OKTACAST_MAX_BODY_MB", value_name = "MB", default_value_t = 4096, value_parser = value_parser!(u32).range(1..))]
    pub max_body_mb: u32,
    /// The most forecasts in one request for predictions.
    #[arg(long, env = "OKTACAST_MAX_BATCH", value_name = "N", default_value_t = 100_000)]
    pub max_batch: usize,
    /// The most jobs that may wait or run.
    #[arg(long, env = "OKTACAST_MAX_JOBS", value_name = "N", default_value_t = 100)]
    pub max_jobs: u32,
    /// Requests a second for each key; 0 for no limit [default: 1000, and none without keys].
    #[arg(long, env = "OKTACAST_RATE_LIMIT", value_name = "N")]
    pub rate_limit: Option<u32>,
    /// The time a request may take. Uploads, exports and deletes get 60 times as long.
    #[arg(long, env = "OKTACAST_TIMEOUT_SECONDS", value_name = "SECONDS", default_value_t = 60, value_parser = value_parser!(u32).range(1..))]
    pub timeout_seconds: u32,
    /// How long a client may be silent: before or within a request, or while it is being answered.
    #[arg(long, env = "OKTACAST_IDLE_SECONDS", value_name = "SECONDS", default_value_t = 30, value_parser = value_parser!(u32).range(1..))]
    pub idle_seconds: u32,
    /// Memory for cached models.
    #[arg(long, env = "OKTACAST_CACHE_MB", value_name = "MB", default_value_t = 256, value_parser = value_parser!(u32).range(1..))]
    pub cache_mb: u32,
}

impl ApiSettings {
    pub fn idle_timeout(&self) -> std::time::Duration {
        std::time::Duration::from_secs(self.idle_seconds.into())
    }
}

fn origin(text: &str) -> Result<HeaderValue, String> {
    let text = text.trim().trim_end_matches('/').to_ascii_lowercase();
    // An empty variable, as compose passes for an unset one, names no origin.
    let is_origin = text.is_empty()
        || text.parse::<Uri>().is_ok_and(|uri| uri.scheme().is_some() && uri.path() == "/");
    let origin = text.parse().ok().filter(|_| is_origin);
    origin.ok_or_else(|| "write an origin like https://dashboard.example.org, with no path".into())
}
