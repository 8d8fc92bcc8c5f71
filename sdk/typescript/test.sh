#!/bin/sh
# `alga-host test` runs this in the project's folder, and passes its arguments on to vitest.
set -eu

sh sdk/install.sh
if ! grep -q '"vitest" *:' package.json; then
    echo "Adding vitest to package.json" >&2
    npm pkg set devDependencies.vitest=4.1.12
    sh sdk/install.sh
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
