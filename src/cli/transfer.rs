//! `import` and `export`.

use std::path::PathBuf;

use anyhow::Context;
use clap::Args;
use oktacast_engine::{api::UploadSummary, compute, export, sources, time_range, upload::Upload};
use oktacast_formats::{
    ReadOptions, Subject,
    export::{ExportFormat, ExportTable},
    parse_time,
};
use oktacast_science::domain::{SourceId, Time};

use super::{
    database::{DatabaseArgs, IfMissing},
    files,
    output::{self, Output},
    say,
};

#[derive(Args)]
pub struct Import {
    /// Files in any of the known formats; `-` is standard input.
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The forecast system.
    #[arg(long, default_value = "default")]
    source: SourceId,
    /// Show how the files would be read and what would change, and store nothing.
    #[arg(long)]
    dry_run: bool,
    /// Add each forecast's fields and members to the stored one, in place of replacing it.
    #[arg(long)]
    merge: bool,
    /// Print the answer that the API would give.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    options: ReadOptions,
    #[command(flatten)]
    database: DatabaseArgs,
}

impl Import {
    pub async fn run(mut self) -> anyhow::Result<()> {
        self.options.merge = self.merge;
        let inputs = files::open_all(&self.files)?;
        let import = async |store: &oktacast_engine::store::Store| {
            let progress = files::show_reading(&inputs);
            let upload =
                Upload { dry_run: self.dry_run, ..Upload::new(&self.source, &self.options) };
            let mut summary = upload.import(store, Subject::Anything, inputs).await?;
            drop(progress);
            if !self.dry_run && !summary.is_empty {
                // The rows are stored, so a failure here must not fail the command.
                match what_comes_next(store, &self.source, summary.forecasts.new).await {
                    Ok(next) => summary.next = next,
                    Err(error) => eprintln!("warning: the status cannot be given: {error:#}"),
                }
            }
            if self.json {
                say(serde_json::to_string_pretty(&summary)?)?;
            } else {
                describe(&summary)?;
            }
            anyhow::ensure!(!summary.is_empty, "the input has no row that can be stored");
            Ok(())
        };
        let if_missing = if self.dry_run { IfMissing::Pretend } else { IfMissing::Create };
        self.database.with_store(if_missing, import).await
    }
}

async fn what_comes_next(
    store: &oktacast_engine::store::Store,
    id: &SourceId,
    new_forecasts: u64,
) -> anyhow::Result<Vec<String>> {
    let source = store.sources.find(id).await?.context("the source is gone")?;
    // Counting the pairs of a large import would read them all again, which a worker does anyway.
    let patience = std::time::Duration::from_secs(u64::from(new_forecasts < 500_000));
    let status = super::status::of(store, &source, None, patience).await?;
    let lacking = status.summary.lacking.into_iter().filter(|_| status.pairs_lacking > 0);
    Ok(status.summary.unpaired.into_iter().chain(lacking).chain(status.summary.next).collect())
}

fn describe(summary: &UploadSummary) -> anyhow::Result<()> {
    files::report_warnings(&summary.reading);
    for column in &summary.reading.columns {
        say(format_args!("column `{}` is read as `{}`", column.column, column.read_as))?;
    }
    summary.reading.preview.iter().try_for_each(say)?;
    for (what, counts) in [
        ("forecasts", summary.forecasts),
        ("observations", summary.observations),
        ("stations", summary.stations),
    ] {
        say(format_args!(
            "{what}: {} new, {} changed, {} unchanged",
            counts.new, counts.changed, counts.unchanged
        ))?;
    }
    summary.next.iter().try_for_each(|line| say(format_args!("next: {line}")))?;
    if summary.dry_run { say("dry run: nothing was stored") } else { Ok(()) }
}

#[derive(Args)]
pub struct Export {
    /// The file to write; standard output if not given. A name ending in .gz is packed.
    file: Option<PathBuf>,
    /// The forecast system.
    #[arg(long, default_value = "default")]
    source: SourceId,
    /// [default: parquet for a .parquet file, else csv]
    #[arg(long)]
    format: Option<ExportFormat>,
    /// [default: all for a .zip file, else pairs]
    #[arg(long)]
    table: Option<ExportTable>,
    /// From this time on: the start of a forecast's run, or the time of an observation.
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    from: Option<Time>,
    /// Up to this time, and without it.
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Time>,
    #[command(flatten)]
    database: DatabaseArgs,
}

impl Export {
    pub async fn run(self) -> anyhow::Result<()> {
        let named = output::format_of(self.file.as_deref());
        let format = self.format.unwrap_or(named);
        let is_zip = self.file.as_deref().and_then(output::promised_format) == Some("zip");
        let table =
            self.table.unwrap_or(if is_zip { ExportTable::All } else { ExportTable::Pairs });
        table.check_format(format)?;
        let window = time_range::between(self.from, self.until)?;
        let endings: &[&str] =
            if table == ExportTable::All { &["zip"] } else { &["csv", "parquet"] };
        let output = Output::create(self.file.as_deref(), endings)?;
        if format != named && named == ExportFormat::Parquet {
            super::remark("warning: the file is named like Parquet, and --format makes it CSV");
        }
        let export = async |store: &oktacast_engine::store::Store| {
            let source = sources::find(&store.sources, &self.source).await??;
            let mut export = export::Export::begin(&store.exports, source.key, window).await?;
            compute::on_own_thread(move || {
                output.write_with(|out| export.write(table, format, out))
            })
            .await?
        };
        self.database.with_store(IfMissing::Refuse, export).await
    }
}
