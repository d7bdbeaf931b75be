//! The client for the few requests that oktacast makes itself.

use std::{env, ffi::OsString, sync::Arc, time::Duration};

use ureq::{
    Agent, Proxy,
    config::ConfigBuilder,
    tls::{Certificate, RootCerts, TlsConfig},
    typestate::AgentScope,
};

/// In the order in which ureq tries them.
const PROXY_VARIABLES: [&str; 6] =
    ["ALL_PROXY", "all_proxy", "HTTPS_PROXY", "https_proxy", "HTTP_PROXY", "http_proxy"];

/// The values of all that decide the way of a request.
pub fn proxy_variables() -> Vec<Option<OsString>> {
    PROXY_VARIABLES.iter().chain(&["NO_PROXY", "no_proxy"]).map(env::var_os).collect()
}

/// ureq would pass over a proxy that it cannot use, and connect directly.
fn check_proxy() -> Result<(), String> {
    let value = |name| Some((name, env::var_os(name).filter(|value| !value.is_empty())?));
    match PROXY_VARIABLES.into_iter().find_map(value) {
        // The value may hold a password, so it is not shown.
        Some((name, value)) if value.to_str().is_none_or(|url| Proxy::new(url).is_err()) => {
            Err(format!(
                "no request is sent, since {name} names no usable proxy; write it like http://host:3128 or socks5://host:1080"
            ))
        }
        _ => Ok(()),
    }
}

/// It honours the usual proxy variables, or says why it cannot. A whole exchange may take up to `limit`.
pub fn agent(limit: Duration) -> Result<Agent, String> {
    Ok(config(limit)?.build().into())
}

/// The settings of that client.
pub fn config(limit: Duration) -> Result<ConfigBuilder<AgentScope>, String> {
    check_proxy()?;
    #[expect(deprecated, reason = "sqlx builds ring already, and its successor is slow to build")]
    let ring = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(ring).root_certs(roots());
    let config = Agent::config_builder()
        .user_agent(concat!("oktacast/", env!("CARGO_PKG_VERSION")))
        .timeout_connect(Some(Duration::from_secs(20)))
        .timeout_global(Some(limit))
        .tls_config(tls.build());
    Ok(config)
}

/// The system's certificates, or Mozilla's on a system that has none.
fn roots() -> RootCerts {
    let system = rustls_native_certs::load_native_certs().certs;
    let system: Vec<_> = system.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
    if system.is_empty() { RootCerts::WebPki } else { RootCerts::new_with_certs(&system) }
}
