use std::{
    io::Write,
    num::{NonZeroU16, NonZeroUsize},
    path::PathBuf,
};

use anyhow::{anyhow, bail};
use clap::builder::ArgPredicate;
use clap::{Args, ValueEnum};
use oktacast_engine::{
    api, compute,
    render::{self, Table},
};
use oktacast_formats::{ReadOptions, parse_time, spreadsheet};
use oktacast_science::{
    domain::{LeadTime, StationId, Time, rfc3339},
    training::{Timings, TrainingSettings},
    verification::{
        self, OtherSource, OtherSources, Report, ReportKind, ReportSpec, ScoredMethod, StationCases,
    },
};

use super::{
    backtest_files::BacktestFiles,
    files,
    flags::TrainingFlags,
    output::{self, Output},
    say,
};

#[derive(Args)]
pub struct Backtest {
    #[command(flatten)]
    files: BacktestFiles,
    /// The methods to score. METHOD@NAME is that method on one --input alone. With --input the default is raw,auto, since `polr` has too few pairs at many of a blend's leads.
    #[arg(long, value_name = "METHOD,...", value_delimiter = ',', default_value = "raw,polr,auto")]
    #[arg(default_value_if("inputs", ArgPredicate::IsPresent, "raw,auto"))]
    methods: Vec<ScoredMethod>,
    /// What skill is measured against [default: raw if it is scored, else the first method].
    #[arg(long, value_name = "METHOD")]
    reference: Option<ScoredMethod>,
    /// The first year to score.
    #[arg(long, value_name = "YEAR")]
    from_year: Option<i32>,
    /// The last year to score.
    #[arg(long, value_name = "YEAR")]
    to_year: Option<i32>,
    /// Score valid times from this one on.
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    from: Option<Time>,
    /// Score valid times before this one.
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Time>,
    /// Score only these stations.
    #[arg(long, value_name = "ID,...", value_delimiter = ',')]
    stations: Option<Vec<StationId>>,
    /// Score --stations as if they were new: no model sees their observations.
    #[arg(long, requires = "stations")]
    as_new_stations: bool,
    /// Score only these leads.
    #[arg(long, value_name = "HOURS,...", value_delimiter = ',')]
    leads: Option<Vec<LeadTime>>,
    /// Retrain every N days, in place of every year [default: 30 if there is no year to test on].
    #[arg(long, value_name = "N")]
    refresh_days: Option<NonZeroU16>,
    /// Use the observations up to this long after each run's start, and score only later leads. Below 0, they come that late.
    #[arg(long, value_name = "HOURS", allow_negative_numbers = true)]
    issued_after: Option<i32>,
    /// The UTC hours at which a blend is issued [default: 0,6,12,18].
    #[arg(long, value_name = "HOUR,...", value_delimiter = ',')]
    issue_hours: Option<Vec<u8>>,
    /// [default: one per core]
    #[arg(long, env = "OKTACAST_THREADS", value_name = "N")]
    threads: Option<NonZeroUsize>,
    #[command(flatten)]
    outputs: Outputs,
    #[command(flatten)]
    training: TrainingFlags,
    #[command(flatten)]
    options: ReadOptions,
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
struct Outputs {
    /// Print the whole report as JSON, in place of the score table.
    #[arg(long)]
    json: bool,
    /// Write the report as one self-contained HTML file.
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write one of the report's tables as CSV.
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// The table that --csv writes.
    #[arg(long, default_value = "scores")]
    table: TableFlag,
    /// Write each method's probabilities for each observed case that it can answer.
    #[arg(long, value_name = "FILE")]
    predictions: Option<PathBuf>,
    /// Write the seconds spent on each method and on the statistics, as JSON.
    #[arg(long, value_name = "FILE")]
    timings: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum TableFlag {
    /// The summary, then the rows by lead, season and station.
    Scores,
    Pit,
    Tests,
    Events,
    Reliability,
    Drift,
    Spells,
    Sunlight,
    Errors,
    Hours,
    Contingency,
}

impl From<TableFlag> for Table {
    fn from(flag: TableFlag) -> Self {
        match flag {
            TableFlag::Scores => Self::Scores,
            TableFlag::Pit => Self::Pit,
            TableFlag::Tests => Self::Tests,
            TableFlag::Events => Self::Events,
            TableFlag::Reliability => Self::Reliability,
            TableFlag::Drift => Self::Drift,
            TableFlag::Spells => Self::Spells,
            TableFlag::Sunlight => Self::Sunlight,
            TableFlag::Errors => Self::Errors,
            TableFlag::Hours => Self::Hours,
            TableFlag::Contingency => Self::Contingency,
        }
    }
}

impl Backtest {
    pub fn run(self) -> anyhow::Result<()> {
        let training = TrainingSettings::from(self.training);
        let Self {
            methods,
            reference,
            from_year,
            to_year,
            from,
            until,
            stations,
            leads,
            as_new_stations,
            refresh_days,
            outputs,
            ..
        } = self;
        let spec = ReportSpec {
            kind: ReportKind::Backtest,
            methods,
            reference,
            from_year,
            to_year,
            from,
            until,
            stations,
            leads,
            as_new_stations,
            refresh_days,
            issued_after_hours: self.issued_after,
            issue_hours: self.issue_hours,
        };
        let checked =
            spec.check().and(spec.check_source(self.files.is_blend())).and(training.check());
        checked.map_err(|(field, cause)| {
            anyhow!("--{}: {cause}", field.replace("after_hours", "after").replace('_', "-"))
        })?;
        if let Some(unknown) = spec.other_sources().iter().find(|id| !self.files.has_input(id)) {
            bail!("--methods: no --input is named `{unknown}`");
        }
        compute::configure(self.threads)?;
        // Opened before the work, so that a wrong path costs no time.
        let paths = [&outputs.html, &outputs.csv, &outputs.predictions, &outputs.timings];
        output::check_apart(&self.files.paths(), paths.into_iter().flatten())?;
        let open = |path: &Option<PathBuf>, format| {
            path.as_deref().map(|path| Output::create(Some(path), &[format])).transpose()
        };
        let (html, csv) = (open(&outputs.html, "html")?, open(&outputs.csv, "csv")?);
        let (predictions, timings_file) =
            (open(&outputs.predictions, "csv")?, open(&outputs.timings, "json")?);
        let files = self.files.read(&self.options)?;
        let (archive, inputs) = (files.archive(), files.inputs());
        let sources = inputs.iter().map(|archive| OtherSource {
            id: archive.input.source.clone(),
            archive,
            live_record: None,
            settings: &training,
            available_after: archive.input.available_after,
        });
        let others = OtherSources { sources: sources.collect(), ..OtherSources::default() };
        if let Some(unknown) = spec
            .stations
            .iter()
            .flatten()
            .find(|station| archive.stations().binary_search(station).is_err())
        {
            bail!("--stations: the input has no forecasts for station `{unknown}`");
        }

        let (bar, timings) = (files::progress_bar("Training and scoring", 0), Timings::default());
        let progress = |done, total| {
            bar.set_length(total as u64);
            bar.set_position(done as u64);
        };
        let backtest = verification::Backtest {
            archive,
            spec: &spec,
            settings: &training,
            progress: &progress,
            timings: &timings,
        };
        let report = match predictions {
            Some(output) => output.write_with(|out| with_predictions(&backtest, &others, out))?,
            None => backtest.run_beside(&others, &mut |_| Ok(()))?,
        };
        bar.finish_and_clear();
        let print = |report| say(serde_json::to_string_pretty(&api::Report::from(report))?);
        if report.cases == 0 {
            let why = report.why_empty();
            let _ = outputs.json.then(|| print(report));
            bail!(why);
        }

        html.map(|output| {
            output.write_with(|out| Ok(out.write_all(render::to_html(&report).as_bytes())?))
        })
        .transpose()?;
        csv.map(|output| {
            output.write_with(|out| {
                Ok(out.write_all(&render::to_csv(&report, outputs.table.into())?)?)
            })
        })
        .transpose()?;
        timings_file
            .map(|output| output.write_with(|out| Ok(serde_json::to_writer(out, &timings)?)))
            .transpose()?;
        if outputs.json { print(report) } else { say(render::to_text(&report).trim_end()) }
    }
}

fn with_predictions(
    backtest: &verification::Backtest<'_>,
    others: &OtherSources<'_>,
    out: impl Write,
) -> anyhow::Result<Report> {
    let mut out = csv::Writer::from_writer(out);
    out.write_record(
        "station,init_time,lead_hours,method,okta,p0,p1,p2,p3,p4,p5,p6,p7,p8".split(','),
    )?;
    let methods = backtest.spec.scored_methods();
    let report = backtest.run_beside(others, &mut |StationCases { station, cases, .. }| {
        let station = spreadsheet::as_text(station.as_str());
        for case in cases {
            for (method, pmf) in methods.iter().zip(&case.pmfs) {
                let Some(pmf) = pmf else { continue };
                out.serialize((
                    &station,
                    rfc3339(case.init_time),
                    case.lead,
                    method,
                    case.okta,
                    pmf.probabilities(),
                ))?;
            }
        }
        Ok(())
    })?;
    out.flush()?;
    Ok(report)
}
