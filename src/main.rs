fn main() -> std::process::ExitCode {
    alga_host::run_command_line()
}
