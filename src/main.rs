/// libc's allocator took a large part of the host's time in each storage call.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    alga_host::run_command_line()
}
