//! DATABASE_URL, read as libpq would read it where sqlx is more lenient.

use anyhow::{Context, anyhow, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use oktacast_formats::{excerpt, resemble};
use sqlx::{
    ConnectOptions,
    postgres::{PgConnectOptions, PgSslMode},
};

/// Each with the other names that sqlx takes for it.
const PARAMETERS: [&[&str]; 13] = [
    SSL_MODE,
    ROOT_CERTIFICATE.0,
    CLIENT_CERTIFICATE.0,
    CLIENT_KEY.0,
    &["statement-cache-capacity"],
    &["host"],
    &["hostaddr"],
    &["port"],
    &["dbname"],
    &["user"],
    &["password"],
    &["application_name"],
    &["options"],
];

const SSL_MODE: &[&str] = &["sslmode", "ssl-mode"];

/// A parameter's names, and its variable.
type FileParameter = (&'static [&'static str], &'static str);
const ROOT_CERTIFICATE: FileParameter =
    (&["sslrootcert", "ssl-root-cert", "ssl-ca"], "PGSSLROOTCERT");
const CLIENT_CERTIFICATE: FileParameter = (&["sslcert", "ssl-cert"], "PGSSLCERT");
const CLIENT_KEY: FileParameter = (&["sslkey", "ssl-key"], "PGSSLKEY");

/// No error or warning quotes the URL, since it may hold a password.
pub fn parse(text: &str) -> anyhow::Result<PgConnectOptions> {
    let invalid = || {
        anyhow!("DATABASE_URL is not valid; write it like postgres://USER:PASSWORD@HOST/DATABASE")
    };
    let url = url::Url::parse(text)
        .ok()
        .filter(|url| url.scheme().starts_with("postgres"))
        .ok_or_else(invalid)?;
    url.query_pairs().for_each(|(name, _)| warn_if_unknown(&name));
    let modes = url.query_pairs().filter(|(name, _)| SSL_MODE.contains(&name.as_ref()));
    ensure!(
        modes.map(|(_, mode)| mode.parse::<PgSslMode>()).all(|mode| mode.is_ok()),
        "DATABASE_URL's `sslmode` is none of disable, allow, prefer, require, verify-ca and verify-full"
    );
    let mut options = PgConnectOptions::from_url(&url).map_err(|_| invalid())?;

    let given = |(names, variable): FileParameter| {
        let in_url = url.query_pairs().filter(|(name, _)| names.contains(&name.as_ref())).last();
        in_url.map(|(_, value)| value.into_owned()).or_else(|| std::env::var(variable).ok())
    };
    let root = given(ROOT_CERTIFICATE);
    let is_system = root.as_deref() == Some("system");
    options = match options.get_ssl_mode() {
        PgSslMode::Disable | PgSslMode::Allow => return Ok(options),
        // Anyone can get a certificate from a public authority, so its name must be checked too.
        _ if is_system => {
            options.ssl_mode(PgSslMode::VerifyFull).ssl_root_cert_from_pem(system_certificates())
        }
        PgSslMode::Require if root.is_some() => options.ssl_mode(PgSslMode::VerifyCa),
        _ => options,
    };
    let verifies = !matches!(options.get_ssl_mode(), PgSslMode::Prefer | PgSslMode::Require);
    if verifies && !is_system {
        check_file(ROOT_CERTIFICATE, root)?;
    }
    if !matches!(options.get_ssl_mode(), PgSslMode::Prefer) {
        check_file(CLIENT_CERTIFICATE, given(CLIENT_CERTIFICATE))?;
        check_file(CLIENT_KEY, given(CLIENT_KEY))?;
    }
    Ok(options)
}

/// The database, without the user and the password.
pub fn name(options: &PgConnectOptions) -> String {
    let database = options.get_database().unwrap_or(options.get_username());
    match options.get_socket() {
        Some(folder) => format!("`{database}` at {}", folder.display()),
        None => format!("`{database}` at {}:{}", options.get_host(), options.get_port()),
    }
}

fn warn_if_unknown(name: &str) {
    if !name.starts_with("options[") && !PARAMETERS.iter().any(|names| names.contains(&name)) {
        let near = PARAMETERS
            .iter()
            .map(|names| names[0])
            .find(|known| known.len() + 2 >= name.len() && resemble(known, name));
        let advice = near.map(|known| format!("; did you mean `{known}`?")).unwrap_or_default();
        tracing::warn!(
            "DATABASE_URL's parameter `{}` is unknown and has no effect{advice}",
            excerpt(name)
        );
    }
}

fn check_file((names, variable): FileParameter, value: Option<String>) -> anyhow::Result<()> {
    // sqlx also takes the PEM itself.
    let Some(path) = value.filter(|value| !value.contains("-----BEGIN")) else { return Ok(()) };
    let what = format!("{path}, which DATABASE_URL's `{}` or {variable} names", names[0]);
    let content = std::fs::read(&path).with_context(|| format!("cannot read {what}"))?;
    ensure!(String::from_utf8_lossy(&content).contains("-----BEGIN"), "{what}, is not in PEM form");
    Ok(())
}

fn system_certificates() -> Vec<u8> {
    let all = rustls_native_certs::load_native_certs().certs.into_iter().map(|der| {
        format!(
            "-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n",
            BASE64_STANDARD.encode(der)
        )
    });
    all.collect::<String>().into_bytes()
}
