//! Reads an upload: each file is unpacked, parsed by its format's reader, and checked.

use oktacast_science::domain::Station;

use crate::{
    Input, ReadError, ReadOptions, Reading, Sink, Subject,
    bytes::unpack::{self, UnpackEvent},
    isolation,
    readers::Formats,
    records::collector::Collector,
    rows,
};

/// What to read and how.
pub struct Reader<'a> {
    pub subject: Subject,
    pub options: &'a ReadOptions,
    /// Called only for formats that name no station, to find those with a position.
    pub stored_stations: &'a dyn Fn() -> anyhow::Result<Vec<Station>>,
}

impl Reader<'_> {
    /// Reads `inputs` as one upload. After an error the sink's records must be discarded.
    pub fn read(&self, inputs: Vec<Input>, sink: &mut Sink<'_>) -> Result<Reading, ReadError> {
        match isolation::subcommand_for(&inputs) {
            Some(subcommand) => isolation::read(subcommand, self, &inputs, sink),
            None => self.read_here(inputs, sink),
        }
    }

    /// Reads in this process.
    pub(crate) fn read_here(
        &self,
        inputs: impl IntoIterator<Item = Input>,
        sink: &mut Sink<'_>,
    ) -> Result<Reading, ReadError> {
        let mut collector = Collector::new(self.subject, self.options, self.stored_stations, sink)?;
        let mut formats = Formats::all();
        for input in inputs {
            let read = unpack::for_each_file(&input, &mut |event| {
                match event {
                    UnpackEvent::Next(file) => collector.begin_file(file),
                    UnpackEvent::File(file) => formats.read(file, &mut collector)?,
                    UnpackEvent::LeftOut(warning) => collector.warn(warning),
                }
                Ok(())
            });
            read.map_err(|error| collector.name_file_in(error))?;
        }
        formats.finish(&mut collector)?;
        rows::report_unmapped(&mut collector);
        collector.finish()
    }
}
