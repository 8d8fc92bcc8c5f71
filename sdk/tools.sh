# Sourced with $sdk set to this folder. Each function installs pinned tools, once, and puts them
# on PATH. The copied file records what was installed, so that a changed pin installs again.

node_tools() {
    if ! command -v npm >/dev/null; then
        echo "error: Node.js 20 or newer is needed. Install it with: sudo apt-get install nodejs npm" >&2
        exit 1
    fi
    if ! cmp -s "$sdk/package-lock.json" "$sdk/node_modules/.installed"; then
        (cd "$sdk" && npm ci --no-audit --no-fund)
        cp "$sdk/package-lock.json" "$sdk/node_modules/.installed"
    fi
    PATH="$sdk/node_modules/.bin:$PATH"
}

python_tools() {
    if ! cmp -s "$sdk/requirements.txt" "$sdk/.venv/installed"; then
        if ! python3 -m venv "$sdk/.venv"; then
            echo "error: Python 3 with venv is needed. Install it with: sudo apt-get install python3-venv" >&2
            exit 1
        fi
        "$sdk/.venv/bin/pip" install --quiet --disable-pip-version-check -r "$sdk/requirements.txt"
        cp "$sdk/requirements.txt" "$sdk/.venv/installed"
    fi
    PATH="$sdk/.venv/bin:$PATH"
}
