//! What the writers of CSV and Parquet have in common: typed columns, filled row by row.

use oktacast_science::domain::Time;

#[derive(Clone, Copy)]
pub enum ColumnType {
    Text,
    Time,
    Boolean,
    Int32,
    Int64,
    Float,
    Double,
}

pub type Column = (String, ColumnType);

/// It has the type of its column.
#[derive(Clone, Copy)]
pub enum Value<'a> {
    Text(&'a str),
    Time(Time),
    Boolean(bool),
    Int32(i32),
    Int64(i64),
    Float(f32),
    Double(f64),
}

pub trait Table: Send {
    /// Takes a value or a blank for each column.
    fn row(&mut self, values: &mut dyn Iterator<Item = Option<Value<'_>>>) -> anyhow::Result<()>;

    fn finish(self: Box<Self>) -> anyhow::Result<()>;
}

pub fn columns(
    column_type: ColumnType,
    names: impl IntoIterator<Item: Into<String>>,
) -> Vec<Column> {
    names.into_iter().map(|name| (name.into(), column_type)).collect()
}
