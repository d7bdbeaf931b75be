//! Flags that several commands share, or that stand for a type of another crate.

use std::{sync::Arc, time::Duration};

use clap::{
    Args,
    builder::{PossibleValuesParser, TypedValueParser},
    value_parser,
};
use oktacast_engine::providers::{FeedSettings, ProviderClient, parse_provider_url};
use oktacast_formats::parse_time;
use oktacast_science::{domain::Time, methods::pooled::FeatureGroup, training::TrainingSettings};

/// Takes one of `values` by its name, and lists the names in the help.
pub fn one_of<T: Copy + Send + Sync + 'static, const N: usize>(
    values: [T; N],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(values.map(name)).try_map(move |text| {
        values.into_iter().find(|&value| name(value) == text).ok_or("it is not a possible value")
    })
}

#[derive(Clone, Args)]
#[command(next_help_heading = "Feeds")]
pub struct FeedFlags {
    /// Mirrors or stand-ins. Each URL replaces a provider's scheme and host.
    #[arg(long, global = true, env = "OKTACAST_FEED_URLS", value_name = "PROVIDER=URL,...", value_delimiter = ',', value_parser = provider_url)]
    feed_urls: Vec<Option<(&'static str, String)>>,
    /// The key of a paid Open-Meteo plan, which commercial use of the model `ifs` needs.
    #[arg(
        long,
        global = true,
        env = "OKTACAST_OPEN_METEO_KEY",
        value_name = "KEY",
        hide_env_values = true
    )]
    open_meteo_key: Option<String>,
    /// The time that a provider's whole reply may take.
    #[arg(long, global = true, env = "OKTACAST_FEED_TIMEOUT_SECONDS", value_name = "SECONDS", default_value_t = 120, value_parser = value_parser!(u32).range(1..))]
    feed_timeout_seconds: u32,
}

/// An empty variable, as compose passes for an unset one, names no provider.
fn provider_url(text: &str) -> Result<Option<(&'static str, String)>, String> {
    (!text.trim().is_empty()).then(|| parse_provider_url(text)).transpose()
}

impl FeedFlags {
    pub fn client(&self) -> Arc<ProviderClient> {
        ProviderClient::new(&FeedSettings {
            urls: self.feed_urls.iter().flatten().cloned().collect(),
            open_meteo_key: self.open_meteo_key.clone(),
            timeout: Duration::from_secs(self.feed_timeout_seconds.into()),
        })
    }
}

#[derive(Args)]
#[command(next_help_heading = "Training")]
pub struct TrainingFlags {
    /// Years of history that a model learns from.
    #[arg(long, value_name = "YEARS", default_value_t = TrainingSettings::default().window_years)]
    window_years: u32,
    /// Pairs that a whole-year model needs.
    #[arg(long, value_name = "N", default_value_t = TrainingSettings::default().min_pairs)]
    min_pairs: usize,
    /// Pairs that the model of one season needs.
    #[arg(long, value_name = "N", default_value_t = TrainingSettings::default().min_seasonal_pairs)]
    min_seasonal_pairs: usize,
    /// Count "sky obscured" as okta 8, in place of leaving it out.
    #[arg(long)]
    obscured_as_overcast: bool,
    /// Inputs that `pooled` and `auto` do not use.
    #[arg(long, value_name = "INPUT,...", value_delimiter = ',', value_parser = one_of(FeatureGroup::ALL, FeatureGroup::name))]
    ignored_inputs: Vec<FeatureGroup>,
    /// Learn from no pair that is valid before this time.
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    train_from: Option<Time>,
}

impl From<TrainingFlags> for TrainingSettings {
    fn from(flags: TrainingFlags) -> Self {
        let TrainingFlags {
            window_years,
            min_pairs,
            min_seasonal_pairs,
            obscured_as_overcast,
            ignored_inputs,
            train_from,
        } = flags;
        Self {
            window_years,
            min_pairs,
            min_seasonal_pairs,
            obscured_as_overcast,
            ignored_inputs,
            train_from,
        }
    }
}
