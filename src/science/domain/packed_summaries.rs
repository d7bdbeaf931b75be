//! Many forecasts' summaries as bytes, which are a seventh of the size of their 52 members.

use std::{num::NonZeroU16, sync::Arc};

use chrono::DateTime;
use serde::{Deserialize, Serialize};

use super::{Features, ForecastSummary, LeadTime, OKTAS};

#[derive(Serialize, Deserialize)]
struct Packed {
    predictor_names: Vec<Arc<str>>,
    /// Each with its start in Unix seconds.
    runs: Vec<(i64, Vec<PackedLead>)>,
}

#[derive(Serialize, Deserialize)]
struct PackedLead {
    lead: LeadTime,
    features: Features,
    precip_hours: Option<NonZeroU16>,
    okta_counts: [u16; OKTAS],
    /// Each with the position of its name.
    predictors: Vec<(usize, f32)>,
}

impl ForecastSummary {
    /// `summaries` are those of stored forecasts, and not of a blend's.
    pub fn pack(summaries: &[Self]) -> postcard::Result<Vec<u8>> {
        let mut predictor_names: Vec<Arc<str>> = Vec::new();
        let mut position = |name: &Arc<str>| {
            predictor_names.iter().position(|known| known == name).unwrap_or_else(|| {
                predictor_names.push(name.clone());
                predictor_names.len() - 1
            })
        };
        let mut pack_lead = |own: &Self| PackedLead {
            lead: own.lead,
            features: own.features,
            precip_hours: own.precip_hours,
            okta_counts: own.okta_counts,
            predictors: own
                .predictors
                .iter()
                .map(|(name, value)| (position(name), value))
                .collect(),
        };
        let runs = summaries
            .chunk_by(|a, b| a.init_time == b.init_time)
            .map(|run| (run[0].init_time.timestamp(), run.iter().map(&mut pack_lead).collect()))
            .collect();
        postcard::to_stdvec(&Packed { predictor_names, runs })
    }

    /// What [`Self::pack`] was given. `None` if the bytes are damaged.
    pub fn unpack(bytes: &[u8]) -> Option<Vec<Self>> {
        let Packed { predictor_names, runs } = postcard::from_bytes(bytes).ok()?;
        let named =
            |(position, value)| Some((Arc::clone(predictor_names.get::<usize>(position)?), value));
        let mut summaries = Vec::with_capacity(runs.iter().map(|(_, leads)| leads.len()).sum());
        for (start, leads) in runs {
            let init_time = DateTime::from_timestamp_secs(start)?;
            for PackedLead { lead, features, precip_hours, okta_counts, predictors } in leads {
                summaries.push(Self {
                    init_time,
                    valid_time: init_time.checked_add_signed(lead.duration())?,
                    lead,
                    features,
                    precip_hours,
                    okta_counts,
                    predictors: predictors.into_iter().map(named).collect::<Option<_>>()?,
                    blend_digest: None,
                });
            }
        }
        Some(summaries)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{
        domain::{Ensemble, Forecast},
        testing::seeded,
    };

    fn summary() -> impl Strategy<Value = ForecastSummary> {
        let cover = || prop::option::of(0.0..=1.0f32);
        let ensemble = (cover(), cover(), prop::collection::vec(0.0..=1.0f32, 1..300));
        let precip = (prop::option::of(0.0..90.0f32), 0..25u16);
        let predictors = prop::collection::btree_map(0..5u8, -1e9..1e9f32, 0..4);
        (-2..2i64, 0..=2400i64, ensemble, precip, predictors).prop_map(
            |(run, lead, (hres, ctrl, members), (precip, hours), predictors)| {
                let named = |(number, value)| (format!("x{number}").into(), value);
                let forecast = Forecast {
                    init_time: DateTime::from_timestamp_secs(run * 999_999_960).unwrap(),
                    lead: LeadTime::from_hours(lead).unwrap(),
                    ensemble: Ensemble::new(hres, ctrl, members).unwrap(),
                    precip,
                    precip_hours: NonZeroU16::new(hours),
                    predictors: predictors.into_iter().map(named).collect(),
                };
                forecast.summary()
            },
        )
    }

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn unpacking_gives_what_was_packed(summaries in prop::collection::vec(summary(), 0..20)) {
            let bytes = ForecastSummary::pack(&summaries).unwrap();
            // As text, since a missing feature is NaN.
            prop_assert_eq!(format!("{:?}", ForecastSummary::unpack(&bytes).unwrap()), format!("{summaries:?}"));
            prop_assert!(ForecastSummary::unpack(&bytes[..bytes.len() - 1]).is_none());
        }
    }
}
