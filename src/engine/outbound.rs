//! The client for the few requests that oktacast makes itself.

use std::{sync::Arc, time::Duration};

use ureq::{
    Agent,
    tls::{Certificate, RootCerts, TlsConfig},
};

/// It honours the usual proxy variables. A whole exchange may take up to `limit`.
pub fn agent(limit: Duration) -> Agent {
    #[expect(deprecated, reason = "sqlx builds ring already, and its successor is slow to build")]
    let ring = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(ring).root_certs(roots());
    Agent::config_builder()
        .user_agent(concat!("oktacast/", env!("CARGO_PKG_VERSION")))
        .timeout_connect(Some(Duration::from_secs(20)))
        .timeout_global(Some(limit))
        .tls_config(tls.build())
        .build()
        .into()
}

/// The system's certificates, or Mozilla's on a system that has none.
fn roots() -> RootCerts {
    let system = rustls_native_certs::load_native_certs().certs;
    let system: Vec<_> = system.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
    if system.is_empty() { RootCerts::WebPki } else { RootCerts::new_with_certs(&system) }
}
