//! Where the providers are. Only whoever starts the program can say.

use std::time::Duration;

use sha2::{Digest, Sha256};
use url::Url;

use super::Provider;
use crate::outbound;

#[derive(Clone)]
pub struct FeedSettings {
    /// By provider name, a scheme and host in place of the provider's own. The last one counts.
    pub urls: Vec<(&'static str, String)>,
    pub open_meteo_key: Option<String>,
    /// For a provider's whole reply.
    pub timeout: Duration,
}

/// One of [`FeedSettings::urls`], from `PROVIDER=URL`.
pub fn parse_provider_url(text: &str) -> Result<(&'static str, String), String> {
    let (name, url) =
        text.trim().split_once('=').ok_or("write it like iem=http://127.0.0.1:9000")?;
    let provider = Provider::named(name)?;
    let is_plain = |url: &Url| {
        matches!(url.scheme(), "http" | "https")
            && url.query().is_none()
            && url.fragment().is_none()
    };
    let url = Url::parse(url)
        .ok()
        .filter(is_plain)
        .ok_or("the URL must start with http:// or https://, and have no query")?;
    Ok((provider.name, url.as_str().trim_end_matches('/').into()))
}

/// The settings, with the client that they are for.
pub struct ProviderClient {
    settings: FeedSettings,
    /// Made on first use, since it reads the system's certificates.
    agent: std::sync::OnceLock<Result<ureq::Agent, String>>,
}

impl ProviderClient {
    pub fn new(settings: &FeedSettings) -> std::sync::Arc<Self> {
        Self { settings: settings.clone(), agent: Default::default() }.into()
    }

    pub(super) fn agent(&self) -> Result<&ureq::Agent, &str> {
        self.agent.get_or_init(|| outbound::agent(self.timeout())).as_ref().map_err(String::as_str)
    }

    /// Differs whenever the same request to `provider` may get another reply. It gives no secret away.
    /// Its part before the dot stands for the key and the URL alone.
    pub fn digest(&self, provider: &Provider) -> String {
        let key = self.open_meteo_key().filter(|_| provider.takes_key);
        let hashed = |text: String| hex::encode(&Sha256::digest(text)[..8]);
        let route = (env!("CARGO_PKG_VERSION"), self.timeout(), outbound::proxy_variables());
        let account = hashed(format!("{:?}", (self.replacement(provider), key)));
        format!("{account}.{}", hashed(format!("{route:?}")))
    }

    pub(super) fn timeout(&self) -> Duration {
        self.settings.timeout
    }

    pub(super) fn open_meteo_key(&self) -> Option<&str> {
        self.settings.open_meteo_key.as_deref().map(str::trim).filter(|key| !key.is_empty())
    }

    pub(super) fn replacement(&self, provider: &Provider) -> Option<&str> {
        let mut given = self.settings.urls.iter();
        given.rfind(|(name, _)| *name == provider.name).map(|(_, url)| url.as_str())
    }
}
