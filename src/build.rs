fn main() {
    // They are embedded, and the compiler does not notice a new one by itself.
    println!("cargo::rerun-if-changed=migrations");
    // Tests that read the reference data are reported as ignored when it is not there.
    println!("cargo::rerun-if-env-changed=OKTACAST_REFERENCE_DATA");
    println!("cargo::rustc-check-cfg=cfg(reference_data)");
    if std::env::var_os("OKTACAST_REFERENCE_DATA").is_some_and(|folder| !folder.is_empty()) {
        println!("cargo::rustc-cfg=reference_data");
    }
}
