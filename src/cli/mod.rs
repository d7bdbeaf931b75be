//! The command line.

mod alerts;
mod backtest;
mod backtest_files;
mod database;
mod delete;
mod demo;
mod feeds;
mod files;
mod flags;
mod forecast;
mod health;
mod keys;
mod logging;
mod output;
mod predict;
mod serve;
mod signals;
mod simulate;
mod station;
mod status;
mod transfer;

use std::{io::Write, process::ExitCode};

use clap::{Parser, Subcommand};

const READER_PROCESS: &str = "reader-process";

/// Calibrated okta probabilities from ensemble cloud forecasts.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// How log lines are written. RUST_LOG sets their level.
    #[arg(long, global = true, env = "OKTACAST_LOG_FORMAT", default_value = "text")]
    log_format: logging::Format,
}

#[derive(Subcommand)]
enum Command {
    /// Serve simulated stations, trained and verified, from a database of their own.
    Demo(demo::Demo),
    /// Have a place's forecasts and observations fetched from public archives, and calibrated.
    Follow(feeds::Follow),
    /// List or stop feeds, or check their providers.
    Feeds(feeds::Feeds),
    /// Migrate, then run the API, a worker and the schedule.
    Serve(serve::Serve),
    /// Run a worker and the schedule, without the API.
    Worker(serve::Worker),
    /// Bring the database's schema up to date.
    Migrate(database::DatabaseArgs),
    /// Store forecasts, observations and stations from files, all or nothing.
    Import(transfer::Import),
    /// Write out a source's pairs, its other tables, or all of them.
    Export(transfer::Export),
    /// Delete forecasts, observations, a station or a source, all or nothing.
    Delete(delete::Delete),
    /// Say whether a station's coming days and nights will be clear.
    Forecast(forecast::Forecast),
    /// Write calibrated forecasts as CSV, Parquet or NetCDF, for a file of forecasts or the latest stored runs.
    Predict(Box<predict::Predict>),
    /// Make, list and delete rules that post to a webhook when it will be clear.
    Alerts(alerts::Alerts),
    /// Show or change what a station is calibrated on.
    Station(station::Station),
    /// Say what answers now and why, what is lacking, and what happens next.
    Status(status::Status),
    /// Train and score methods on files, with no database.
    Backtest(Box<backtest::Backtest>),
    /// Write synthetic pairs.
    Simulate(simulate::Simulate),
    /// Make, list and revoke API keys.
    Keys(keys::Keys),
    /// Exit with 0 if the server on this machine is ready.
    Health(health::Health),
    /// Read files for the process that started this one.
    #[command(name = READER_PROCESS, hide = true)]
    ReaderProcess,
}

/// Runs the `oktacast` program on the process's arguments.
pub fn run() -> ExitCode {
    let cli = Cli::parse();
    logging::start(cli.log_format);
    oktacast_formats::isolate_readers(READER_PROCESS);
    let result = match cli.command {
        Command::Demo(demo) => block_on(demo.run()),
        Command::Follow(follow) => block_on(follow.run()),
        Command::Feeds(feeds) => block_on(feeds.run()),
        Command::Serve(serve) => block_on(serve.run()),
        Command::Worker(worker) => block_on(worker.run()),
        Command::Migrate(database) => {
            block_on(database.with_store(database::IfMissing::Create, async |_| {
                say("the database is up to date")
            }))
        }
        Command::Import(import) => block_on(import.run()),
        Command::Export(export) => block_on(export.run()),
        Command::Delete(delete) => block_on(delete.run()),
        Command::Forecast(forecast) => block_on(forecast.run()),
        Command::Predict(predict) => block_on(predict.run()),
        Command::Alerts(alerts) => block_on(alerts.run()),
        Command::Station(station) => block_on(station.run()),
        Command::Status(status) => block_on(status.run()),
        Command::Backtest(backtest) => backtest.run(),
        Command::Simulate(simulate) => simulate.run(),
        Command::Keys(keys) => block_on(keys.run()),
        Command::Health(health) => health.run(),
        Command::ReaderProcess => oktacast_formats::run_reader_process(),
    };
    match result {
        Err(error) if !is_closed_pipe(&error) => {
            format!("{error:#}").lines().for_each(|line| remark(format_args!("error: {line}")));
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

fn block_on(command: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let result = runtime.block_on(command);
    // Abandoned work may still be computing, and nothing waits for its result.
    std::mem::forget(runtime);
    result
}

/// Prints a line. Unlike `println!` it does not panic when the reader, such as `head`, has gone.
fn say(line: impl std::fmt::Display) -> anyhow::Result<()> {
    Ok(writeln!(std::io::stdout(), "{line}")?)
}

/// Prints lines beside their title.
fn say_section(title: &str, lines: &[String]) -> anyhow::Result<()> {
    let titles = [title].into_iter().chain(std::iter::repeat(""));
    titles.zip(lines).try_for_each(|(title, line)| say(format_args!("  {title:<14}{line}")))
}

/// Prints a line for people on standard error, if that is still there.
fn remark(line: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{line}");
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let csv = error.downcast_ref::<csv::Error>().and_then(|error| match error.kind() {
        csv::ErrorKind::Io(error) => Some(error),
        _ => None,
    });
    error
        .downcast_ref::<std::io::Error>()
        .or(csv)
        .is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
}
