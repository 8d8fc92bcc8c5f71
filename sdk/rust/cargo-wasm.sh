#!/bin/sh
# Runs cargo for wasm32-wasip2.
#
#   sh cargo-wasm.sh build --release [more cargo arguments]
#   sh cargo-wasm.sh --install
#
# It uses rustup's target when that is installed. Where rustup cannot add one, Debian's compiler
# builds the standard library from source instead.
set -eu

target=wasm32-wasip2
packages="rustc-web cargo-web rust-web-src wasi-libc"
libc=/usr/lib/wasm32-wasi

has() { command -v "$1" >/dev/null 2>&1; }

has_target() {
    has cargo && [ -d "$(rustc --print target-libdir --target $target 2>/dev/null)" ]
}

# Debian ships no component linker, so the fallback borrows rustup's.
linker_dir() {
    echo "$(rustc --print target-libdir 2>/dev/null)/../bin"
}

has_fallback() {
    [ -x /usr/bin/cargo ] && [ -x /usr/bin/rustc ] && [ -f $libc/libc.a ] &&
        [ -d /usr/lib/rustlib/src/rust/library ] && [ -x "$(linker_dir)/wasm-component-ld" ]
}

missing() {
    echo "error: no Rust toolchain for $target. Install it with:" >&2
    has rustup || echo "  curl --proto '=https' -sSf https://sh.rustup.rs | sh" >&2
    echo "  rustup target add $target" >&2
    echo "or, on Debian 12 where rustup cannot add a target:" >&2
    echo "  sudo apt-get install $packages" >&2
    exit 1
}

if [ "${1-}" = --install ]; then
    if has_target || has_fallback; then exit 0; fi
    has rustup || missing
    if rustup target add $target; then exit 0; fi
    has apt-get || missing
    echo "rustup could not add $target; installing $packages" >&2
    sudo=
    [ "$(id -u)" = 0 ] || sudo=sudo
    $sudo apt-get update -qq
    # shellcheck disable=SC2086
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $packages
    has_fallback || missing
    exit 0
fi

export CARGO_BUILD_TARGET=$target
if has_target; then exec cargo "$@"; fi
has_fallback || missing

tools=$(linker_dir)
# Either of the general variables would silently replace the target's own flags.
flags="${RUSTFLAGS-} -L $libc"
unset RUSTFLAGS CARGO_ENCODED_RUSTFLAGS
exec env PATH="$tools:$tools/gcc-ld:$PATH" \
    RUSTC=/usr/bin/rustc RUSTDOC=/usr/bin/rustdoc RUSTC_BOOTSTRAP=1 \
    CARGO_TARGET_WASM32_WASIP2_LINKER="$tools/wasm-component-ld" \
    CARGO_TARGET_WASM32_WASIP2_RUSTFLAGS="$flags" \
    /usr/bin/cargo -Zbuild-std=std,panic_abort "$@"
