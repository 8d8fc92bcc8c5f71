#!/bin/sh
# `alga-host test` runs this in the project's folder, and passes its arguments on to vitest.
set -eu

if ! command -v npm >/dev/null || ! node -e 'process.exit(parseInt(process.versions.node) < 20 ? 1 : 0)'; then
    echo "error: Node.js 20 or newer is needed, with npm. Install it with one of:" >&2
    echo "  sudo apt-get install nodejs npm" >&2
    echo "  sudo npm install -g node@22 npm@10    # after that, where it gives an older one" >&2
    echo "  brew install node" >&2
    exit 1
fi
if ! grep -q '"vitest" *:' package.json; then
    echo "Adding vitest to package.json" >&2
    npm pkg set devDependencies.vitest=4.1.12
fi
if ! cmp -s package.json node_modules/.installed; then
    npm install --include=dev --no-audit --no-fund --prefer-offline >&2
    cp package.json node_modules/.installed
fi

case " $* " in
*" --config"* | *" -c "*) ;;
*)
    own=$(ls vitest.config.* vite.config.* 2>/dev/null || true)
    # shellcheck disable=SC2086
    if [ -z "$own" ]; then
        set -- --config sdk/native/vitest.config.mjs "$@"
    elif ! grep -q 'alga-storage/vitest' $own; then
        echo 'warning: tests that use the SDK need `plugins: [algaStorage()]`, from "alga-storage/vitest", in' $own >&2
    fi
    ;;
esac
exec node_modules/.bin/vitest run "$@"
