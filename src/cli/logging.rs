use std::io::IsTerminal;

use clap::ValueEnum;
use tracing_subscriber::EnvFilter;

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    Text,
    Json,
}

pub fn start(format: Format) {
    let levels = std::env::var("RUST_LOG").unwrap_or_else(|_| "error,oktacast=info".into());
    // To the user it is all `oktacast::`, whichever crate a module is in.
    let in_engine = levels.replace("oktacast::", "oktacast_engine::");
    // sqlx would log the value of any parameter of DATABASE_URL that it does not know, and ureq a
    // webhook's URL.
    let filter =
        EnvFilter::new(format!("{levels},{in_engine},sqlx_postgres::options=off,ureq=off"));
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .with_target(false)
        // It would report a closed terminal on that terminal, and panic.
        .log_internal_errors(false);
    // A program that embeds this one may have a logger already, which then stays.
    let _ = match format {
        Format::Text => logger.with_ansi(std::io::stderr().is_terminal()).try_init(),
        Format::Json => logger.json().flatten_event(true).with_span_list(false).try_init(),
    };
}
