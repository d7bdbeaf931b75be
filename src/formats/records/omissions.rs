//! What was sent and is not passed on, counted by its reason.

use std::collections::BTreeSet;

use crate::fault::excerpt;

const MAX_REASONS: usize = 30;
const MAX_NAMES: usize = 10;

#[derive(Default)]
pub struct Omissions(Vec<Omission>);

/// Things of one sort that are left out for one reason.
pub struct Omission {
    noun: &'static str,
    why: String,
    count: u64,
    names: BTreeSet<String>,
    has_more_names: bool,
}

impl Omissions {
    /// `noun` is singular, and `why` goes on from it: "report", "without cloud cover".
    pub fn add(&mut self, count: u64, noun: &'static str, why: &str) -> &mut Omission {
        let find = |why: &str| self.0.iter().position(|own| own.noun == noun && own.why == why);
        let is_full = self.0.len() >= MAX_REASONS && find(why).is_none();
        let why = if is_full { "for other reasons" } else { why };
        let position = find(why).unwrap_or(self.0.len());
        if position == self.0.len() {
            let (why, names) = (why.to_owned(), BTreeSet::new());
            self.0.push(Omission { noun, why, count: 0, names, has_more_names: false });
        }
        self.0[position].count += count;
        &mut self.0[position]
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.0.iter().filter(|omission| omission.count > 0).map(Omission::warning)
    }
}

impl Omission {
    /// Names one of them. The first few names are shown.
    pub fn named(&mut self, name: &str) {
        let name = excerpt(name);
        if self.names.len() < MAX_NAMES {
            self.names.insert(name);
        } else {
            self.has_more_names |= !self.names.contains(&name);
        }
    }

    fn warning(&self) -> String {
        let Self { noun, why, count, .. } = self;
        let plural = if *count == 1 { "" } else { "s" };
        let names = Vec::from_iter(self.names.iter().map(String::as_str)).join(", ");
        let names = match (names.is_empty(), self.has_more_names) {
            (true, _) => names,
            (false, false) => format!(": {names}"),
            (false, true) => format!(": {names} and more"),
        };
        format!("left out {count} {noun}{plural} {why}{names}")
    }
}
