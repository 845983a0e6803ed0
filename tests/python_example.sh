#!/usr/bin/env bash
# Runs the commands under "Run" in examples/python/README.md against a cluster on loopback.
#
#   tests/python_example.sh CITO_BINARY
#
# The `python` on the PATH must have examples/python/requirements.txt installed.
set -euo pipefail

if [[ $# -ne 1 ]]; then
    echo "usage: tests/python_example.sh CITO_BINARY" >&2
    exit 2
fi
cito=$(realpath "$1")
root=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
cluster=
stop_cluster() {
    if [[ -n $cluster ]]; then kill "$cluster" && wait "$cluster"; fi || true
    cluster=
}
trap 'stop_cluster; rm -rf "$work"' EXIT

fail() {
    echo "python example: $*" >&2
    exit 1
}

example() { python examples/python/put_and_get.py "$@"; }

# fails_with REASON ARGUMENT...
fails_with() {
    local status=0
    example "${@:2}" >out 2>err || status=$?
    if [[ $status -ne 1 || -s out ]] || ! grep -qE "^error: .*($1)" err; then
        fail "expected exit 1 and '$1', but got exit $status and: $(cat out err)"
    fi
}

# A copy, so that the stubs are generated afresh and stay out of the checkout.
cd "$work"
mkdir -p examples/python
cp -r "$root/proto" .
cp "$root/examples/python/put_and_get.py" examples/python
awk '/^## / { section = $0 } /^```/ { code = !code; next } code && section == "## Run"' \
    "$root/examples/python/README.md" >documented.sh
unset "${!CITO_@}"

# Below the range of ports that the kernel hands out.
"$cito" init demo --nodes 4 --faulty 1 --seed 1 --base-port $((10000 + RANDOM % 9000))
"$cito" up demo --allow-faults 2>up.log &
cluster=$!
"$cito" status --cluster demo --wait 60 >/dev/null || fail "the cluster did not start: $(cat up.log)"

# Two full messages and a part of a third.
head -c 2200000 /dev/urandom >FILE
printed=$(bash -e documented.sh)
expected=$'^commitment ([0-9a-f]{64})\nheight 1$'
[[ $printed =~ $expected ]] || fail "it printed: $printed"
"$cito" get "${BASH_REMATCH[1]}" --cluster demo | cmp - FILE

: >empty
[[ $(example demo empty) == *$'\nheight 2' ]] || fail "an empty block was not committed second"

echo "a short block" >short
fails_with "cannot read missing" demo missing
# Either end may be the first to see the deadline pass.
fails_with "DEADLINE_EXCEEDED|Timeout expired" demo short --timeout 0
"$cito" fault all withhold --cluster demo
fails_with OUTCOME_STALLED demo short
stop_cluster
fails_with UNAVAILABLE demo short
echo "python example: 6 passed, 0 failed"
