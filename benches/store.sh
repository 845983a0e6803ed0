#!/usr/bin/env bash
# Measures a node's store on a real cluster of four nodes, and prints each figure beside its target.
#
#   benches/store.sh CITO [CASE...]
#
# The cases are start, disk, writes, expiry, uncommitted, memory and healing; the default is all.
# Only the command line, /proc and du are used, so any release's binary can be measured. Each case
# has a fresh cluster under $TMPDIR, which must be on the disk to measure, with 30 GB free.
#
# The exit status is 0 if every figure was measured, whether or not it meets its target.
set -euo pipefail
shopt -s inherit_errexit
export LC_ALL=C

# The environment overrides each of these with a whole number. A *_BYTES is what one node stores,
# and a *_BLOCK is the length of a block in bytes.
declare -rA defaults=(
    [START_BYTES]=3000000000
    [START_BLOCK]=1000000
    [DISK_BYTES]=1000000000
    [WRITES_COUNT]=4000
    [EXPIRY_BYTES]=500000000
    [EXPIRY_HORIZON_SECONDS]=20
    [EXPIRY_RETENTION_SECONDS]=60
    [EXPIRY_WAIT_SECONDS]=60
    [UNCOMMITTED_SECONDS]=40
    [MEMORY_FIRST_COUNT]=10000
    [MEMORY_STEP_COUNT]=30000
    [MEMORY_LAST_COUNT]=100000
    [HEALING_BYTES]=3000000000
    [HEALING_BLOCK]=1000000
    [HEALING_PROBE_COUNT]=300
    # How long background writes get to end before they are counted.
    [SETTLE_SECONDS]=5
    # The longest that any one command or wait may take.
    [PATIENCE_SECONDS]=1800
)
# The lengths of the disk case's blocks, with spaces between them.
read -ra disk_blocks <<<"${DISK_BLOCKS:-100000 1000000 16000000 268435456}"

readonly all_cases=(start disk writes expiry uncommitted memory healing)
readonly services=(chain client node-0 node-1 node-2 node-3)

usage() {
    echo "$1" >&2
    echo "usage: benches/store.sh CITO [CASE...], with cases from: ${all_cases[*]}" >&2
    exit 2
}

# shellcheck source=benches/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

[[ $# -ge 1 ]] || usage "no binary is given"
require_binary "$1"
choose_cases "${@:2}"
read_settings
for length in "${disk_blocks[@]}"; do
    require_number DISK_BLOCKS "$length"
done

readonly cito=$work/cito

# new_cluster FLAG...: replaces the last cluster with a running, empty one, and moves to its folder.
new_cluster() {
    init_cluster --nodes 4 --faulty 1 --scheme exact "$@"
    start_cluster
}

# status_is FILTER [COMMITMENT]: whether the status satisfies this jq filter. A cluster that is not
# ready still prints its status, so the command's exit status is not looked at.
status_is() {
    try status --json "${@:2}" || true
    jq --exit-status "$1" out >/dev/null
}

# reported FIELD: prints that number from the status of node 0, the node that every case measures.
reported() {
    status_is ".nodes[0].$1 | numbers" || fail "the status has no $1 for node-0"
    jq ".nodes[0].$1" out
}

# counter FILE NAME: prints that number from node 0's file under /proc.
counter() {
    awk -v name="$2:" '$1 == name { print $2; found = 1 } END { exit !found }' \
        "/proc/${pids[node-0]}/$1" || fail "/proc has no $2 for node-0"
}

# disk_used FLAG...: prints the bytes allocated to node 0's folder. A file that the node deletes
# meanwhile makes du fail, and its total is still right.
disk_used() {
    { du --summarize --block-size=1 "$@" cluster/data/node-0 || true; } | grep -o '^[0-9]*'
}

# bench COUNT LENGTH CALLERS: puts and gets that many blocks, and leaves the report in `out`.
bench() {
    run bench --blocks "$1" --block-size "$2" --concurrency "$3" --json
}

# start_load LENGTH CALLERS: puts blocks until `end load`. No case lasts until the gets begin.
start_load() {
    spawn load bench --blocks 1000000 --block-size "$1" --concurrency "$2"
}

# callers_for LENGTH: eight, but one for blocks so long that eight would fill the memory.
callers_for() {
    echo $(($1 > 32000000 ? 1 : 8))
}

# fill BYTES LENGTH: puts blocks into an empty cluster until a node stores about that much.
fill() {
    local share more
    bench 1 "$2" 1
    await node-0 status_is '.nodes[0].stored_bytes > 0'
    share=$(reported stored_bytes)
    more=$((($1 - 1) / share))
    ((more == 0)) || bench "$more" "$2" "$(callers_for "$2")"
}

mebibytes() {
    echo "$(decimal 1 "$1 / 1024") MiB"
}

measure_start() {
    local stored bytes_read allowed
    new_cluster
    start_load "$START_BLOCK" "$(callers_for "$START_BLOCK")"
    await load status_is ".nodes[0].stored_bytes >= $START_BYTES"
    stored=$(jq '.nodes[0].stored_bytes' out)
    end node-0 load
    start node-0
    await node-0 try health node-0
    bytes_read=$(counter io rchar)
    allowed=$((stored / 50 + 64000000))
    report start "$(megabytes "$bytes_read") read after kill -9, of $(megabytes "$stored")" \
        "2% + 64 MB = $(megabytes "$allowed")" "$bytes_read <= $allowed"
}

measure_disk() {
    local length stored used ratio allowed
    for length in "${disk_blocks[@]}"; do
        new_cluster
        fill "$DISK_BYTES" "$length"
        sleep "$SETTLE_SECONDS"
        stored=$(reported stored_bytes)
        used=$(disk_used)
        ratio=$(decimal 3 "$used / $stored")
        allowed=$((stored * 11 / 10 + 32000000))
        report disk "blocks of $length bytes: $(megabytes "$used") used, $ratio times the stored" \
            "1.1 times + 32 MB = $(megabytes "$allowed")" "$used <= $allowed"
    done
}

measure_writes() {
    local before after stored shares written share ratio
    new_cluster
    before=$(counter io write_bytes)
    bench "$WRITES_COUNT" 100 8
    sleep "$SETTLE_SECONDS"
    after=$(counter io write_bytes)
    ((after > before)) || fail "no write was counted: set TMPDIR to a folder on a disk"
    stored=$(reported stored_bytes)
    shares=$(reported shares)
    written=$(((after - before) / shares))
    share=$((stored / shares))
    ratio=$(decimal 2 "$written / $share")
    report writes "$written bytes a 100-byte block, $ratio times its share of $share" \
        "2 times" "$written <= 2 * $share"
}

measure_expiry() {
    local full last total without_log shares
    new_cluster --horizon-seconds "$EXPIRY_HORIZON_SECONDS" \
        --retention-seconds "$EXPIRY_RETENTION_SECONDS"
    # No gets follow these puts, since the first blocks may expire before the last are put.
    start_load 1000000 8
    await load status_is ".nodes[0].stored_bytes >= $EXPIRY_BYTES"
    end load
    full=$(disk_used)
    # This block has the latest deadline, so its retention is the last to end.
    head -c 100 /dev/urandom >last
    run put last --json
    last=$(jq --raw-output .commitment out)
    await chain status_is '.commitment.state == "expired"' "$last"
    sleep "$EXPIRY_WAIT_SECONDS"
    total=$(disk_used)
    without_log=$(disk_used --exclude=log)
    shares=$(reported shares)
    report expiry "$(megabytes "$full") used when full; $EXPIRY_WAIT_SECONDS s after the last \
retention, $(megabytes "$total") and $shares shares"
    report expiry "$(megabytes "$without_log") without log/" \
        "under 64 MB" "$without_log < 64000000"
}

measure_uncommitted() {
    local first last began ended stop_at sample peak=0 rate seconds
    new_cluster
    start_load 200000 16
    await load status_is '.nodes[0].stored_bytes > 0'
    first=$(reported stored_bytes)
    began=$EPOCHREALTIME
    stop_at=$((SECONDS + UNCOMMITTED_SECONDS))
    while ((SECONDS < stop_at)); do
        sleep 0.2
        require_running load
        sample=$(reported uncommitted_bytes)
        peak=$((sample > peak ? sample : peak))
    done
    last=$(reported stored_bytes)
    ended=$EPOCHREALTIME
    end load
    ((last > first)) || fail "node-0 stored nothing under the load"
    rate=$(decimal 0 "($last - $first) / ($ended - $began)")
    seconds=$(decimal 2 "$peak / $rate")
    report uncommitted "peak $(megabytes "$peak") at $(megabytes "$rate")/s: $seconds s of load" \
        "2 s" "$peak <= 2 * $rate"
}

measure_memory() {
    local blocks=0 next=$MEMORY_FIRST_COUNT resident first='' peak
    new_cluster
    while ((blocks < next)); do
        bench $((next - blocks)) 100 16
        blocks=$next
        resident=$(counter status VmRSS)
        first=${first:-$resident}
        report memory "$(mebibytes "$resident") resident at $blocks blocks"
        next=$((blocks + MEMORY_STEP_COUNT))
        next=$((next < MEMORY_LAST_COUNT ? next : MEMORY_LAST_COUNT))
    done
    peak=$(counter status VmHWM)
    report memory "$(mebibytes $((resident - first))) of growth | target: flat"
    report memory "peak $(mebibytes "$peak")" "under 200 MiB" "$peak < 200 * 1024"
}

# probe FILE: measures puts and gets, and keeps the report there.
probe() {
    bench "$HEALING_PROBE_COUNT" "$HEALING_BLOCK" "$(callers_for "$HEALING_BLOCK")"
    mv out "$1"
}

# Wipes node 0, and returns once it is rebuilding. Release 1 rebuilds only when it is told to.
wipe_and_rebuild() {
    local give_up
    end node-0
    rm -r cluster/data/node-0
    start node-0
    await node-0 status_is '.nodes[0].shares != null'
    give_up=$((SECONDS + 20))
    while ((SECONDS < give_up)); do
        ! status_is '.nodes[0].shares > 0' || return 0
        sleep 0.1
    done
    report healing "node-0 does not rebuild by itself, so cito repair is run"
    spawn repair repair node-0
    await repair status_is '.nodes[0].shares > 0'
}

measure_healing() {
    local backlog before after rebuilt call whole healing ratio
    new_cluster
    fill "$HEALING_BYTES" "$HEALING_BLOCK"
    sleep "$SETTLE_SECONDS"
    probe whole.json
    backlog=$(reported shares)
    wipe_and_rebuild
    before=$(reported shares)
    probe healing.json
    after=$(reported shares)
    # The probe's own blocks count among the shares, so this proves that some are still lacking.
    ((after < backlog)) || fail "the backlog may have ended during the probe: raise HEALING_BYTES"
    rebuilt=$((after - before - HEALING_PROBE_COUNT))
    report healing "about $((rebuilt > 0 ? rebuilt : 0)) of $backlog shares rebuilt in the probe"
    for call in put get; do
        whole=$(jq ".$call.megabytes_per_second" whole.json)
        healing=$(jq ".$call.megabytes_per_second" healing.json)
        ratio=$(decimal 2 "$healing / $whole")
        report healing "$call: $(decimal 1 "$healing") MB/s against $(decimal 1 "$whole") when \
whole, $ratio times | target: near 1"
    done
}

# A copy, so that a build that runs meanwhile does not change it.
cp "$1" "$cito"

measure_cases
