#!/bin/sh
# Builds main.wasm.
set -eu
cd "$(dirname "$0")"

sh sdk/install.sh
# componentize-py finds the app's packages through this.
export VIRTUAL_ENV="$PWD/.venv"

# A component imports the whole of its world, so wasi:http joins that only where the code uses it.
calls_services() { grep -rqsw --include='*.py' alga_http src && echo yes || echo no; }
with_http=$(calls_services)
set -- -d sdk/wit -w extension
if [ "$with_http" = yes ]; then
    set -- -d sdk/wit -d sdk/alga_http/client.wit -w alga:http-client/extension \
        --import-interface-name alga:storage/types@1.0.0=types \
        --import-interface-name wasi:http/types@0.2.0=http_types
fi

# The bindings on disk are for editors and type checkers.
world=$({ echo "$@"; find requirements.txt sdk/wit sdk/alga_http/client.wit -type f -exec cat {} +; } | cksum)
if [ "$world" != "$(cat build/bindings/.world 2>/dev/null)" ]; then
    rm -rf build/bindings
    .venv/bin/componentize-py --quiet "$@" bindings build/bindings
    echo "$world" >build/bindings/.world
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' INT TERM
mkdir -p "$work/signals" build/cache
: >>build/cache/alga-cache
: >"$work/signals/alga-error"
# Most of a build goes on compiling Python itself. So `alga-host dev` starts one ahead of the next
# edit, and sends a line when it may read src/.
if [ -n "${ALGA_BUILD_AHEAD-}" ]; then
    : >"$work/signals/alga-hold"
    exec 3<&0
    { read -r _ <&3 || true; rm -f "$work/signals/alga-hold"; } &
fi

built=yes
TMPDIR=$work .venv/bin/componentize-py --quiet "$@" componentize alga_build.entry \
    -p src -p sdk -p build/cache -p "$work/signals" -o build/main.wasm 2>"$work/log" || built=no
if [ "$with_http" != "$(calls_services)" ]; then
    # The edit came after the world was chosen, and needs the other one.
    ALGA_BUILD_AHEAD='' sh build.sh
elif [ $built = yes ]; then
    # Renamed into place, so that nothing reads half a component.
    mv build/main.wasm main.wasm
else
    grep '' "$work/signals/alga-error" >&2 || cat "$work/log" >&2
    exit 1
fi
