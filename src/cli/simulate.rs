use std::path::PathBuf;

use clap::{Args, value_parser};
use oktacast_formats::export::Layout;
use oktacast_science::{
    domain::{LeadTime, OktaKind, Window, new_year},
    simulation::Simulation,
};

use super::{
    files,
    output::{self, Output},
};

#[derive(Args)]
pub struct Simulate {
    /// The file to write: CSV, .csv.gz or .parquet. Standard output if not given.
    file: Option<PathBuf>,
    #[arg(long, value_name = "N", default_value_t = 3)]
    stations: usize,
    #[arg(long, value_name = "YEAR", default_value_t = 2018, value_parser = value_parser!(i32).range(1900..=2100))]
    first_year: i32,
    /// Years of daily runs at 12 UTC.
    #[arg(long, value_name = "N", default_value_t = 6, value_parser = value_parser!(i32).range(1..=50))]
    years: i32,
    /// Lead times in hours.
    #[arg(
        long,
        value_name = "HOURS,...",
        value_delimiter = ',',
        default_value = "24,48,72,96,120,144,168,192,216,240"
    )]
    leads: Vec<LeadTime>,
    /// Members besides HRES and CTRL.
    #[arg(long, value_name = "N", default_value_t = 50, value_parser = value_parser!(u16).range(..=1000))]
    members: u16,
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

impl Simulate {
    pub fn run(mut self) -> anyhow::Result<()> {
        self.leads.sort();
        self.leads.dedup();
        let days = Window {
            start: new_year(self.first_year),
            end: new_year(self.first_year + self.years),
        };
        let simulation =
            Simulation { days, leads: self.leads, members: self.members.into(), seed: self.seed };
        let layout = Layout { members: simulation.members, ..Layout::default() };
        let bar = files::progress_bar("Simulating", self.stations as u64);
        Output::create(self.file.as_deref(), &["csv", "parquet"])?.write_with(|out| {
            let mut writer = output::format_of(self.file.as_deref()).writer(layout, out)?;
            for index in bar.wrap_iter(0..self.stations) {
                let station = simulation.station(index).id;
                simulation.pairs(index).try_for_each(|(forecast, report)| {
                    writer.write(&station, &forecast, Some((report, OktaKind::Total)), None)
                })?;
            }
            writer.finish()
        })
    }
}
