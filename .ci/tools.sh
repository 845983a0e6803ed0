# shellcheck shell=bash
# Sourced by .ci/run: installs what the checks need and this machine lacks.

cargo fmt --version >/dev/null 2>&1 || rustup component add rustfmt
cargo clippy --version >/dev/null 2>&1 || rustup component add clippy

if ! hash chromium curl jq shellcheck 2>/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends \
        chromium curl jq shellcheck >/dev/null
fi

tools=$PWD/target/tools

# The linter and the type checker of the dashboard's page.
[[ -x $tools/web/bin/biome ]] ||
    micromamba create --yes --quiet --prefix "$tools/web" --channel conda-forge biome=2.4 typescript=5.9
web_tool() { CONDA_PREFIX=$tools/web PATH=$tools/web/bin:$PATH "$@"; }

# What drives the browser, what the Python example needs, and what checks both.
[[ -x $tools/python/bin/pip ]] || python3 -m venv "$tools/python"
python_tool() { PATH=$tools/python/bin:$PATH "$@"; }
python_tool pip install --quiet --disable-pip-version-check --requirement tests/browser/requirements.txt \
    --requirement examples/python/requirements.txt --requirement .ci/requirements.txt

# Debian 12 has only Compose 1. The plugin goes into a Docker config folder of this run's own.
if ! docker compose version >/dev/null 2>&1; then
    [[ -x $tools/compose/bin/docker-compose ]] ||
        micromamba create --yes --quiet --prefix "$tools/compose" --channel conda-forge 'docker-compose=2'
    export DOCKER_CONFIG=$tools/docker
    mkdir -p "$DOCKER_CONFIG/cli-plugins"
    ln -sf "$tools/compose/bin/docker-compose" "$DOCKER_CONFIG/cli-plugins/"
fi

docker info >/dev/null || {
    echo "The compose test needs a running Docker daemon." >&2
    exit 1
}
