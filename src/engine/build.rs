fn main() {
    println!("cargo::rustc-env=OKTACAST_TARGET={}", std::env::var("TARGET").unwrap_or_default());
    // `sqlx::migrate!` does not notice a new file. A built package has the folder elsewhere.
    if std::path::Path::new("../../migrations").exists() {
        println!("cargo::rerun-if-changed=../../migrations");
    }
    // Queries are checked against .sqlx, so a DATABASE_URL meant for running cannot upset a build.
    println!("cargo::rerun-if-env-changed=SQLX_OFFLINE");
    if std::env::var_os("SQLX_OFFLINE").is_none() {
        println!("cargo::rustc-env=SQLX_OFFLINE=true");
    }
}
