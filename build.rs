fn main() {
    println!("cargo::rerun-if-changed=migrations");
    println!("cargo::rerun-if-env-changed=SQLX_OFFLINE");
    // Tests that read the reference data are reported as ignored when it is not there.
    println!("cargo::rerun-if-env-changed=OKTACAST_REFERENCE_DATA");
    println!("cargo::rustc-check-cfg=cfg(reference_data)");
    if std::env::var_os("OKTACAST_REFERENCE_DATA").is_some_and(|folder| !folder.is_empty()) {
        println!("cargo::rustc-cfg=reference_data");
    }
    println!("cargo::rustc-env=OKTACAST_TARGET={}", std::env::var("TARGET").unwrap_or_default());
    // Queries are checked against .sqlx, so a DATABASE_URL meant for running cannot upset a build.
    if std::env::var_os("SQLX_OFFLINE").is_none() {
        println!("cargo::rustc-env=SQLX_OFFLINE=true");
    }
}
