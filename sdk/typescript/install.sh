#!/bin/sh
# Installs the project's packages and the SDK's, unless they are there. Run it in the project's folder.
set -eu

if ! command -v npm >/dev/null || ! node -e 'process.exit(parseInt(process.versions.node) < 20 ? 1 : 0)'; then
    echo "error: Node.js 20 or newer is needed, with npm. Install it with one of:" >&2
    echo "  sudo apt-get install nodejs npm" >&2
    echo "  sudo npm install -g node@22 npm@10    # after that, where it gives an older one" >&2
    echo "  brew install node" >&2
    exit 1
fi
if ! cat package.json sdk/package.json | cmp -s - node_modules/.installed-with-sdk; then
    npm install --include=dev --no-audit --no-fund --prefer-offline >&2
    cat package.json sdk/package.json >node_modules/.installed-with-sdk
fi
