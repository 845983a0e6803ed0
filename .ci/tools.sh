# shellcheck shell=bash
# Sourced by .ci/run: installs what the checks need and this machine lacks.

cargo fmt --version >/dev/null 2>&1 || rustup component add rustfmt
cargo clippy --version >/dev/null 2>&1 || rustup component add clippy

if ! hash curl jq shellcheck 2>/dev/null; then
    apt-get update -qq
    apt-get install -qq --yes curl jq shellcheck
fi

# Debian 12 has only Compose 1. The plugin goes into a Docker config folder of this run's own.
if ! docker compose version >/dev/null 2>&1; then
    tools=$PWD/target/tools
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
