//! An object that holds the rows under one of its keys, such as `{"forecasts": [...]}`.

use serde_json::{Deserializer, value::RawValue};

use super::ObjectFields;
use crate::{
    Fault, excerpt,
    records::collector::Collector,
    rows::{ColumnMapping, Role},
};

/// The text of the array of rows, unless the object is a row itself.
pub fn rows<'a>(
    fields: &ObjectFields<'a>,
    column_mapping: &ColumnMapping,
    collector: &mut Collector<'_>,
) -> Result<Option<&'a str>, Box<Fault>> {
    let is_alone = fields.0.len() == 1;
    let is_list = |value: &RawValue| {
        inside(value)
            .is_some_and(|rest| rest.starts_with('{') || (is_alone && rest.starts_with(']')))
    };
    let (mut lists, others): (Vec<_>, Vec<_>) = fields.0.iter().partition(|(_, own)| is_list(own));
    let is_cloud =
        |role: Role| role.is_cloud_forecast() || matches!(role, Role::Okta | Role::Cover);
    if lists.is_empty()
        || others.iter().any(|(name, _)| column_mapping.role(name).is_some_and(is_cloud))
    {
        return Ok(None);
    }
    let first_has = |list: &RawValue, wanted: &dyn Fn(Role) -> bool| {
        let mut objects = Deserializer::from_str(inside(list).unwrap_or_default()).into_iter();
        let first: Option<ObjectFields<'_>> = objects.next().and_then(Result::ok);
        first.is_some_and(|own| {
            own.0.iter().any(|(name, _)| column_mapping.role(name).is_some_and(wanted))
        })
    };
    let is_station = |(name, _): &&(String, _)| column_mapping.role(name) == Some(Role::Station);
    if lists.iter().any(|(_, list)| first_has(list, &is_cloud)) {
        lists.retain(|(_, list)| first_has(list, &is_cloud));
    } else if others.iter().any(is_station)
        && !lists.iter().any(|(_, own)| first_has(own, &|_| true))
    {
        return Ok(None);
    }
    let [(key, list)] = lists[..] else {
        let keys =
            Vec::from_iter(lists.iter().take(8).map(|(key, _)| format!("`{}`", excerpt(key))));
        let cause = format!("rows may lie under each of {}", keys.join(", "));
        return Err(Fault::new(
            cause,
            "send one of those arrays, or name its cloud with `columns`",
        ));
    };
    let why = format!("beside the rows under `{}`", excerpt(key));
    for (other, _) in fields.0.iter().filter(|(other, _)| other != key) {
        collector.omit("key", &why).named(other);
    }
    Ok(Some(list.get()))
}

/// What follows an array's opening bracket.
fn inside(value: &RawValue) -> Option<&str> {
    value.get().strip_prefix('[').map(str::trim_start)
}
