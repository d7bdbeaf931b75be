//! Method names, and the order in which they fall back.

use std::{fmt, hash::Hash, str::FromStr};

use serde::{Deserialize, Serialize};

use super::{
    AutoWeights,
    family::{FAMILIES, MethodFamily},
};
use crate::domain::{Feature, Season, Time};

/// A way to turn a forecast into okta probabilities.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub enum Method {
    Raw,
    Local(LocalMethod),
    Pooled,
    Auto,
}

/// A method with one model per station, run hour and lead.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LocalMethod {
    /// The position in [`FAMILIES`].
    family: u8,
    pub seasonal: bool,
    pub precip: bool,
}

impl LocalMethod {
    pub fn family(self) -> &'static MethodFamily {
        FAMILIES[usize::from(self.family)]
    }

    pub fn features(self) -> Vec<Feature> {
        let wanted = |feature: &Feature| {
            !self.family().omits.contains(feature) && (self.precip || *feature != Feature::Precip)
        };
        Feature::ALL.into_iter().filter(wanted).collect()
    }

    /// The season whose model answers at `valid_time`, if the method has seasons.
    pub(crate) fn season_at(self, valid_time: Time) -> Option<Season> {
        self.seasonal.then(|| Season::of(valid_time))
    }

    pub(super) fn with_precip(self) -> Self {
        Self { precip: true, ..self }
    }

    pub(super) fn with_seasons(self) -> Self {
        Self { seasonal: true, ..self }
    }

    fn all() -> impl Iterator<Item = Self> {
        (0..).zip(FAMILIES).flat_map(|(family, entry)| {
            let forms = [(false, false), (true, false), (false, true), (true, true)];
            let forms = forms.into_iter().take(if entry.uses_forecast { 4 } else { 1 });
            forms.map(move |(seasonal, precip)| Self { family, seasonal, precip })
        })
    }

    /// The whole-year form without precipitation of a family in [`FAMILIES`].
    pub(super) fn plain(family: &'static MethodFamily) -> Self {
        let position = FAMILIES.iter().position(|&listed| std::ptr::eq(listed, family));
        Self {
            family: position.expect("the family is listed") as u8,
            seasonal: false,
            precip: false,
        }
    }
}

impl Method {
    pub fn all() -> impl Iterator<Item = Self> {
        let local = LocalMethod::all().map(Self::Local);
        [Self::Raw].into_iter().chain(local).chain([Self::Pooled, Self::Auto])
    }

    pub fn local(self) -> Option<LocalMethod> {
        if let Self::Local(local) = self { Some(local) } else { None }
    }

    /// This method, then those that answer in its place, in order. `raw` comes after them all.
    pub fn fallback_chain(self) -> Vec<Self> {
        let mut chain = match self {
            Self::Raw => vec![],
            Self::Local(local) => {
                let dry = LocalMethod { precip: false, ..local };
                let whole_year = LocalMethod { seasonal: false, ..dry };
                vec![self, Self::Local(dry), Self::Local(whole_year), Self::Pooled]
            }
            Self::Pooled => vec![self],
            Self::Auto => {
                vec![self, Self::Pooled, Self::Local(LocalMethod::plain(&super::polr::FAMILY))]
            }
        };
        chain.dedup();
        chain
    }

    /// The methods whose models this one needs, itself included.
    pub(crate) fn with_parts(self) -> Vec<Self> {
        match self {
            Self::Raw => vec![],
            Self::Auto => AutoWeights::local_methods()
                .map(Self::Local)
                .into_iter()
                .chain([Self::Pooled, self])
                .collect(),
            _ => vec![self],
        }
    }

    /// The methods whose models `methods` need.
    pub fn all_with_parts(methods: &[Self]) -> Vec<Self> {
        Self::distinct(methods.iter().flat_map(|method| method.with_parts()))
    }

    /// The methods whose models a source trains for `methods`. A blend's `auto` has no local parts: there
    /// would be hundreds of them at each station, and they cannot tell one input from another.
    pub fn to_train(methods: &[Self], is_blend: bool) -> Vec<Self> {
        let mut all = Self::all_with_parts(methods);
        all.retain(|method| !is_blend || method.local().is_none() || methods.contains(method));
        all
    }

    /// `methods` without repeats, in order of first mention.
    pub fn distinct(methods: impl IntoIterator<Item = Self>) -> Vec<Self> {
        methods.into_iter().fold(Vec::new(), |mut distinct, method| {
            distinct.extend((!distinct.contains(&method)).then_some(method));
            distinct
        })
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Raw => f.write_str("raw"),
            Self::Pooled => f.write_str("pooled"),
            Self::Auto => f.write_str("auto"),
            Self::Local(local) => {
                let seasonal = if local.seasonal { "s" } else { "" };
                let precip = if local.precip { "-p" } else { "" };
                write!(f, "{}{seasonal}{precip}", local.family().name)
            }
        }
    }
}

impl FromStr for Method {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        static NAMES: std::sync::LazyLock<Vec<(String, Method)>> =
            std::sync::LazyLock::new(|| Method::all().map(|m| (m.to_string(), m)).collect());
        let found = NAMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name.trim()));
        found.map(|(_, method)| *method).ok_or_else(|| {
            let families = FAMILIES.iter().filter(|family| family.uses_forecast);
            let families: Vec<_> = families.map(|family| family.name).collect();
            format!(
                "unknown method {name:?}; use raw, climatology, pooled, auto, or one of {}, \
                 with `s` added for seasons and `-p` for precipitation",
                families.join(", ")
            )
        })
    }
}

impl TryFrom<String> for Method {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        name.parse()
    }
}

impl From<Method> for String {
    fn from(method: Method) -> Self {
        method.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_reads_back() {
        assert_eq!(Method::all().count(), 24);
        for method in Method::all() {
            assert_eq!(method.to_string().to_uppercase().parse(), Ok(method));
        }
    }

    #[test]
    fn precipitation_is_given_up_before_the_season() {
        let chain = "gbms-p".parse::<Method>().unwrap().fallback_chain();
        let names: Vec<String> = chain.into_iter().map(String::from).collect();
        assert_eq!(names, ["gbms-p", "gbms", "gbm", "pooled"]);
    }
}
