fn main() {
    // Tests that read the reference data are reported as ignored when it is not there.
    println!("cargo::rerun-if-env-changed=OKTACAST_REFERENCE_DATA");
    println!("cargo::rustc-check-cfg=cfg(reference_data)");
    if std::env::var_os("OKTACAST_REFERENCE_DATA").is_some_and(|folder| !folder.is_empty()) {
        println!("cargo::rustc-cfg=reference_data");
    }
}
