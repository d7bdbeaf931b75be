//! `forecast`: a station's outlook, for a terminal.

use chrono::Local;
use chrono_tz::Tz;
use clap::Args;
use oktacast_engine::{
    api::Period,
    serving::{AsOf, Outlook, OutlookRequest, ServingCache},
    store::Store,
    wording::{listed, three_digits},
};
use oktacast_science::{
    domain::{OktaKind, SourceId, StationId, Time},
    forecasting::{OktaRange, PeriodKind, Twilight},
    methods::Method,
};

use super::{
    database::{DatabaseArgs, IfMissing},
    flags::one_of,
    say,
};

const CACHE_BYTES: u64 = 64 << 20;

#[derive(Args)]
pub struct Forecast {
    station: StationId,
    /// The forecast system [default: the one whose latest run is calibrated, current and newest].
    #[arg(long)]
    source: Option<SourceId>,
    /// [default: the source's default method]
    #[arg(long)]
    method: Option<Method>,
    /// How dark a night is [default: nautical].
    #[arg(long, value_parser = one_of(Twilight::ALL, Twilight::name))]
    twilight: Option<Twilight>,
    /// What counts as clear [default: 0-2].
    #[arg(long)]
    oktas: Option<OktaRange>,
    /// The outlook as it was at that time [default: now].
    #[arg(long, value_name = "TIME")]
    as_of: Option<AsOf>,
    /// Also give the chance of so many clear hours in a row.
    #[arg(long, value_name = "HOURS", value_parser = clap::value_parser!(u8).range(1..=24))]
    clear_for_hours: Option<u8>,
    /// Print what the API would answer.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    database: DatabaseArgs,
}

impl Forecast {
    pub async fn run(self) -> anyhow::Result<()> {
        let Self { source, method, twilight, oktas, as_of, clear_for_hours, .. } = self;
        let request = OutlookRequest { source, method, twilight, oktas, as_of, clear_for_hours };
        let print = async |store: &Store| {
            let outlook = Outlook::of(
                &ServingCache::new(store.clone(), CACHE_BYTES).await?,
                &self.station,
                &request,
            )
            .await?;
            say(if self.json {
                serde_json::to_string_pretty(&outlook)?
            } else {
                as_text(&outlook, clear_for_hours)
            })
        };
        self.database.with_store(IfMissing::Refuse, print).await
    }
}

/// The station's zone, or the machine's if the user has named one in `TZ`.
#[derive(Clone, Copy)]
struct Clock(Option<Tz>);

impl Clock {
    fn of(outlook: &Outlook) -> Self {
        Self(outlook.time_zone.parse().ok().filter(|_| std::env::var_os("TZ").is_none()))
    }

    fn show(self, time: Time, format: &str) -> String {
        match self.0 {
            Some(zone) => time.with_timezone(&zone).format(format).to_string(),
            None => time.with_timezone(&Local).format(format).to_string(),
        }
    }

    fn name(self, time: Time) -> String {
        self.0.map_or_else(|| self.show(time, "UTC%:z"), |zone| zone.name().into())
    }
}

fn as_text(outlook: &Outlook, clear_for_hours: Option<u8>) -> String {
    let clock = Clock::of(outlook);
    let row = |period| row(period, clock);
    let observed = outlook
        .last_observation
        .map(|time| format!(", with observations up to {}", clock.show(time, "%a %R")));
    let mut lines = vec![outlook.summary.clone(), String::new()];
    if outlook.truth == OktaKind::Sunlight && !outlook.periods.is_empty() {
        lines.push(format!(
            "{:32}{:>12}{:>12}{:>12}{:>12}",
            "Total, in the meter's unit × h", "10 %", "50 %", "90 %", "clear sky"
        ));
        let days = outlook.periods.iter().filter(|period| period.kind == PeriodKind::Day);
        lines.extend(days.map(row).chain([String::new()]));
    } else if !outlook.periods.is_empty() {
        let in_a_row =
            clear_for_hours.map(|hours| format!("{:>15}", format!("{hours} h in a row")));
        lines.push(format!(
            "{:32}{:>10}{:>10}{}{:>13}  Best window",
            "Clear",
            "throughout",
            "at times",
            in_a_row.unwrap_or_default(),
            "hours"
        ));
        lines.extend(outlook.periods.iter().map(row).chain([String::new()]));
    }
    let inputs = outlook.runs.chunk_by(|a, b| a.source == b.source).map(|runs| &runs[0].source);
    let origin = match outlook.runs.is_empty() {
        true => format!("{}'s run, which", outlook.source),
        false => format!("{}, a blend of {}, whose newest run", outlook.source, listed(inputs)),
    };
    lines.push(format!(
        "{} from {origin} is {} h old{}. Times are in {}.",
        outlook.station,
        outlook.run_age_hours,
        observed.unwrap_or_default(),
        clock.name(outlook.init_time)
    ));
    if outlook.truth.is_instrument() {
        lines.push(format!(
            "Its truth is its own {}.",
            if outlook.truth == OktaKind::Sensor { "sensor" } else { "sunlight meter" }
        ));
    }
    lines.extend(outlook.notes.iter().map(|note| format!("note: {note}")));
    lines.extend(outlook.credits.iter().map(|credit| credit.credit.into()));
    lines.join("\n")
}

fn row(period: &Period, clock: Clock) -> String {
    let span = |from: Option<Time>, to: Option<Time>| {
        from.zip(to)
            .map(|(from, to)| format!("{}–{}", clock.show(from, "%R"), clock.show(to, "%R")))
    };
    let percent = |chance: Option<f64>| {
        chance.map(|chance| format!("{:.0} %", 100.0 * chance)).unwrap_or_default()
    };
    let kind = if period.kind == PeriodKind::Day { "day" } else { "night" };
    let name = format!(
        "{} {kind:6}{:15}",
        period.date.format("%a %e %b"),
        span(period.start, period.end).unwrap_or_default()
    );
    if let Some(total) = &period.sunlight {
        let amounts = total.quantiles.iter().chain([&total.clear_sky]);
        return name
            + &String::from_iter(amounts.map(|&amount| format!("{:>12}", three_digits(amount))));
    }
    let figures = period.clear_hours.map(|hours| {
        let best = span(period.best_start, period.best_end)
            .map(|best| format!("{best} ({})", percent(period.p_clear_best)));
        let hours = format!("{hours:.1} of {:.0}", period.hours);
        let in_a_row =
            period.p_clear_for_hours.map(|chance| format!("{:>15}", percent(Some(chance))));
        format!(
            "{:>10}{:>10}{}{hours:>13}  {}",
            percent(period.p_clear_throughout),
            percent(period.p_clear_sometime),
            in_a_row.unwrap_or_default(),
            best.unwrap_or_default()
        )
    });
    let moon = period.moon.as_ref().map(|moon| format!("moon {}", percent(Some(moon.illuminated))));
    name + &Vec::from_iter(figures.into_iter().chain(period.note.clone()).chain(moon)).join("; ")
}
