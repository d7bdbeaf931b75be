//! Records as rows of PostgreSQL's binary COPY format, for the staging table.

use foldhash::HashSet;
use oktacast_formats::{Record, RowLocation};
use oktacast_science::domain::{OktaKind, Time};

pub const CREATE_TABLE: &str = "
    CREATE TEMPORARY TABLE staged (
        place bigint, valid_time timestamptz, init_time timestamptz, station integer,
        hres real, ctrl real, precip real, lead_hours smallint, okta smallint,
        precip_hours smallint, rank smallint, second smallint, kind okta_kind, value double precision,
        is_repeat boolean, members bytea, predictors jsonb, member_precip bytea
    ) ON COMMIT DROP";
pub const COPY: &str = "COPY staged FROM STDIN (FORMAT binary)";
const FIELDS: i16 = 18;
const REMEMBERED_OBSERVATIONS: usize = 100_000;
const SIGNATURE: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";
const POSTGRES_EPOCH_SECONDS: i64 = 946_684_800;

fn packed(location: RowLocation) -> i64 {
    i64::from(location.file) << 32 | i64::from(location.row)
}

pub fn unpacked(location: i64) -> RowLocation {
    RowLocation { file: (location >> 32) as u32, row: location as u32 }
}

pub struct CopyRows {
    /// It may be taken and sent in pieces.
    pub buffer: Vec<u8>,
    /// A file of pairs gives each observation once for every lead. The rows that repeat one of
    /// these are marked, which spares the database most of its grouping.
    recent: HashSet<(usize, Time, OktaKind, u8)>,
}

impl Default for CopyRows {
    fn default() -> Self {
        Self { buffer: SIGNATURE.to_vec(), recent: HashSet::default() }
    }
}

impl CopyRows {
    /// `position` is that of its station among the staged ones.
    pub fn add(
        &mut self,
        location: RowLocation,
        position: usize,
        record: &Record,
        member_precip: &[f32],
    ) -> serde_json::Result<()> {
        let (observation, measurement) = (record.observation(), record.measurement());
        let (valid_time, forecast) = match record {
            Record::Station(_) => return Ok(()),
            Record::Observation(_, observation, _) => (observation.valid_time, None),
            Record::Measurement(_, measurement) => (measurement.hour(), None),
            Record::Forecast(_, forecast, _) => (forecast.valid_time(), Some(forecast)),
        };
        let micros =
            |time: Time| ((time.timestamp() - POSTGRES_EPOCH_SECONDS) * 1_000_000).to_be_bytes();

        self.buffer.extend(FIELDS.to_be_bytes());
        self.field(Some(packed(location).to_be_bytes()));
        self.field(Some(micros(valid_time)));
        self.field(forecast.map(|forecast| micros(forecast.init_time)));
        self.field(Some((position as i32 + 1).to_be_bytes()));
        for value in
            forecast.map_or([None; 3], |f| [f.ensemble.hres(), f.ensemble.ctrl(), f.precip])
        {
            self.field(value.map(f32::to_be_bytes));
        }
        self.field(forecast.map(|forecast| forecast.lead.hours().to_be_bytes()));
        self.field(observation.map(|seen| i16::from(seen.report.code()).to_be_bytes()));
        self.field(forecast.and_then(|forecast| Some(forecast.precip_hours?.get().to_be_bytes())));
        self.field(record.rank().map(i16::to_be_bytes));
        self.field(
            measurement
                .map(|own| ((own.time.timestamp() - valid_time.timestamp()) as i16).to_be_bytes()),
        );
        self.field(record.kind().map(|kind| kind.name()));
        self.field(measurement.map(|own| own.value.to_be_bytes()));
        if self.recent.len() == REMEMBERED_OBSERVATIONS {
            self.recent.clear();
        }
        let is_repeat = observation.filter(|_| record.rank().is_none()).is_some_and(|seen| {
            !self.recent.insert((position, valid_time, seen.kind, seen.report.code()))
        });
        self.field(Some([u8::from(is_repeat)]));

        let members = forecast.map_or(&[][..], |forecast| forecast.ensemble.member_slots());
        self.floats(members);
        let predictors = forecast
            .map(|forecast| &forecast.predictors)
            .filter(|predictors| !predictors.is_empty());
        let mut jsonb = None;
        if let Some(predictors) = predictors {
            // Binary jsonb is a version byte and the text.
            serde_json::to_writer(jsonb.insert(vec![1]), &predictors.to_map())?;
        }
        self.field(jsonb);
        if member_precip.is_empty() {
            self.field(None::<&[u8]>)
        } else {
            self.floats(member_precip)
        }
        Ok(())
    }

    pub fn finish(&mut self) {
        self.buffer.extend((-1i16).to_be_bytes());
    }

    fn floats(&mut self, values: &[f32]) {
        self.buffer.extend((4 * values.len() as i32).to_be_bytes());
        self.buffer.extend(values.iter().flat_map(|value| value.to_le_bytes()));
    }

    fn field(&mut self, value: Option<impl AsRef<[u8]>>) {
        let bytes = value.as_ref().map(AsRef::as_ref);
        self.buffer.extend(bytes.map_or(-1, |bytes| bytes.len() as i32).to_be_bytes());
        self.buffer.extend_from_slice(bytes.unwrap_or_default());
    }
}
