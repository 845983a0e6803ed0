fn main() -> std::process::ExitCode {
    cito::internal::cli::main()
}
