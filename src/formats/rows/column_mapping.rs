//! Maps the user's or a publisher's column names to ours.

use std::collections::HashMap;

use super::role::{Role, normalized};
use crate::{Fault, ReadOptions, fault::excerpt, records::collector::Collector};

/// How headers map to roles: the user's or a publisher's names first, then ours.
#[derive(Clone, Default)]
pub struct ColumnMapping {
    given: HashMap<String, Role>,
    /// A publisher's table, whose other columns are known to be about other things.
    pub(super) is_publishers: bool,
}

impl ColumnMapping {
    pub fn new(options: &ReadOptions) -> Result<Self, Box<Fault>> {
        let given = entries(options).map(|entry| {
            let pair = entry.rsplit_once([':', '=']);
            let pair = pair.and_then(|(theirs, ours)| {
                Some((normalized(theirs), Role::of(&normalized(ours))?))
            });
            pair.ok_or_else(|| {
                let cause = format!("`{}` maps to no known column", excerpt(entry));
                Fault::new(cause, "write it like `columns=site:station,tcc:hres`")
                    .in_field("columns")
            })
        });
        Ok(Self { given: given.collect::<Result<_, _>>()?, is_publishers: false })
    }

    /// Recognizes only the publisher's `names` and the user's, and none of the built-in ones.
    pub fn for_publisher(mut self, names: &[(&str, &str)]) -> Self {
        for &(theirs, ours) in names {
            self.given.entry(theirs.into()).or_insert(Role::of(ours).unwrap_or(Role::Ignored));
        }
        Self { is_publishers: true, ..self }
    }

    pub fn role(&self, header: &str) -> Option<Role> {
        let name = normalized(header);
        self.given.get(&name).cloned().or_else(|| Role::of(&name).filter(|_| !self.is_publishers))
    }

    /// The normalized header, if it has been given a role.
    pub fn mapped(&self, header: &str) -> Option<String> {
        Some(normalized(header)).filter(|name| self.given.contains_key(name))
    }

    /// The role that the user or the publisher has given it.
    pub fn given(&self, header: &str) -> Option<&Role> {
        self.given.get(&normalized(header))
    }

    pub fn is_observed(&self, header: &str) -> bool {
        matches!(self.role(header), Some(Role::Okta | Role::Cover | Role::Reading | Role::Sunlight))
    }

    pub fn knows(&self, header: &str) -> bool {
        self.role(header).is_some()
    }
}

/// Warns of the entries of `columns` that no table of the upload had a column for.
pub fn report_unmapped(collector: &mut Collector<'_>) {
    for entry in entries(collector.options) {
        let theirs = entry.rsplit_once([':', '=']).map_or(entry, |(theirs, _)| theirs);
        if !collector.reading.option_usage.mapped.contains(&normalized(theirs)) {
            let theirs = excerpt(theirs.trim());
            collector.warn(format!(
                "the option `columns` had no effect for `{theirs}`, as the input has no such column"
            ));
        }
    }
}

fn entries(options: &ReadOptions) -> impl Iterator<Item = &str> {
    options.columns.iter().flat_map(|list| list.split(',')).filter(|entry| !entry.trim().is_empty())
}
