//! `predict`: calibrated forecasts as a file.

use std::{path::PathBuf, sync::Arc};

use anyhow::{Context, ensure};
use chrono::Utc;
use clap::{Args, ValueEnum};
use oktacast_engine::{
    api::Levels,
    blends, compute, products,
    serving::{AsOf, Batch, BatchForecaster, Case, ServingCache},
    sources,
    store::{Source, Store},
    upload::stations_for_reader,
    wording::counted,
};
use oktacast_formats::{ReadOptions, Reader, Record, Subject, export::PredictionFormat};
use oktacast_science::{
    domain::SourceId,
    forecasting::{Note, OktaRange},
    methods::Method,
};
use tokio::runtime::Handle;

use super::{
    database::{DatabaseArgs, IfMissing},
    files,
    output::{self, Output},
    remark,
};

const CACHE_BYTES: u64 = 256 << 20;

#[derive(Args)]
pub struct Predict {
    /// Forecasts in any of the known formats; `-` is standard input. Without any, each station's latest stored run.
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The file to write; standard output if not given.
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// [default: parquet for a .parquet file, netcdf for a .nc file, else csv]
    #[arg(long)]
    format: Option<PredictionFormat>,
    /// The forecast system whose models answer.
    #[arg(long, default_value = "default")]
    source: SourceId,
    /// [default: the source's default method]
    #[arg(long)]
    method: Option<Method>,
    /// Fail, in place of falling back to another method or giving an answer that is not calibrated.
    #[arg(long)]
    strict: bool,
    /// Also give the probability of these oktas, such as 0-4.
    #[arg(long)]
    oktas: Option<OktaRange>,
    /// Use the observations up to this time, or `now` [default: those up to the run's start].
    #[arg(long, value_name = "TIME")]
    as_of: Option<AsOf>,
    /// The levels of the quantiles of sunlight.
    #[arg(long, default_value = "0.1,0.5,0.9", value_parser = |text: &str| Levels::try_from(text.to_owned()))]
    levels: Levels,
    #[command(flatten)]
    options: ReadOptions,
    #[command(flatten)]
    database: DatabaseArgs,
}

impl Predict {
    pub async fn run(self) -> anyhow::Result<()> {
        let promised = self.output.as_deref().and_then(output::promised_format);
        let named =
            PredictionFormat::value_variants().iter().find(|own| Some(own.extension()) == promised);
        let format = self.format.or(named.copied()).unwrap_or(PredictionFormat::Csv);
        output::check_apart(&self.files, self.output.iter())?;
        let endings = self.format.map_or(vec!["csv", "parquet", "nc"], |own| vec![own.extension()]);
        let output = Output::create(self.output.as_deref(), &endings)?;
        let this = Arc::new(self);
        let predict = async |store: &Store| {
            let source = sources::find(&store.sources, &this.source).await??;
            let (this, serving) =
                (this.clone(), ServingCache::new(store.clone(), CACHE_BYTES).await?);
            compute::on_own_thread(move || this.write(&serving, &source, format, output)).await?
        };
        this.database.with_store(IfMissing::Refuse, predict).await
    }

    /// It blocks, so it is for a thread outside the async runtime.
    fn write(
        &self,
        serving: &ServingCache,
        source: &Source,
        format: PredictionFormat,
        output: Output,
    ) -> anyhow::Result<()> {
        let (store, runtime, as_of) =
            (&serving.store, Handle::current(), self.as_of.map(|AsOf(time)| time));
        let given =
            (!self.files.is_empty()).then(|| self.read(store, source, format)).transpose()?;
        let ids = given
            .as_ref()
            .map(|batch| Vec::from_iter(batch.stations.iter().map(|(id, _)| id.clone())));
        let mut entries = runtime.block_on(store.stations.entries(source.key, ids.as_deref()))?;
        entries.retain(|entry| given.is_some() || entry.last_run.is_some());
        ensure!(
            given.is_some() || !entries.is_empty(),
            "source `{}` has no stored forecast; name a file, or another --source",
            source.id
        );
        let product = runtime.block_on(products::describe(
            store,
            source,
            &entries,
            (self.oktas, &self.levels),
        ))?;

        let now = as_of.unwrap_or_else(Utc::now);
        let stored = entries.chunks(Batch::STATIONS_AT_ONCE).filter(|_| self.files.is_empty());
        let stored = stored.map(|entries| {
            runtime.block_on(Batch::latest_of(&store.forecasts, source, entries, now))
        });
        let method = self.method.unwrap_or(source.settings.default_method);
        let forecaster = BatchForecaster { serving, source, method, strict: self.strict, as_of };
        let (mut total, mut uncalibrated) = (0, 0);
        output.write_with(|out| {
            let mut writer = format.writer(product, out)?;
            for batch in given.map(Ok).into_iter().chain(stored) {
                let (batch, mut predictions) = (batch?, Vec::new());
                for (case, answer) in batch
                    .cases
                    .iter()
                    .zip(runtime.block_on(forecaster.predictions(&batch, self.oktas))?)
                {
                    let answer = answer.map_err(|why| {
                        anyhow::anyhow!(
                            Vec::from_iter(why.0.iter().map(Note::to_string)).join("; ")
                        )
                    });
                    predictions.push(answer.with_context(|| {
                        format!("--strict: `{}` at lead {}", case.station, case.summary.lead)
                    })?);
                }
                if self.files.is_empty() {
                    batch.add_notes_on_age(&mut predictions, now);
                }
                total += predictions.len() as u64;
                uncalibrated += predictions.iter().filter(|own| !own.calibrated).count();
                predictions.iter().try_for_each(|own| writer.write(own))?;
            }
            writer.finish()
        })?;
        if uncalibrated > 0 {
            remark(format_args!(
                "warning: not calibrated: {uncalibrated} of {}; `note_codes` says why",
                counted(total, "prediction")
            ));
        }
        Ok(())
    }

    fn read(
        &self,
        store: &Store,
        source: &Source,
        format: PredictionFormat,
    ) -> anyhow::Result<Arc<Batch>> {
        if source.is_blend() {
            return Err(blends::takes_no_forecasts(&source.id).into());
        }
        let stored_stations = &|| stations_for_reader(&store.stations);
        let (reader, mut cases) = (
            Reader { subject: Subject::Forecasts, options: &self.options, stored_stations },
            Vec::new(),
        );
        let reading = reader.read(files::open_all(&self.files)?, &mut |location, record| {
            if let Record::Forecast(station, forecast, _) = record {
                cases.push(Case::new(location, station, forecast));
            }
            Ok(())
        })?;
        files::report_warnings(&reading);
        ensure!(!cases.is_empty(), "the input has no forecast");
        let batch = Batch::new(cases);
        batch.check_format(format, false)?;
        Ok(Arc::new(batch))
    }
}
