fn main() -> std::process::ExitCode {
    oktacast::run()
}
