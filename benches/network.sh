#!/usr/bin/env bash
# Measures puts on thin links, past frozen nodes and against release 1, with 16 nodes and f = 5.
#
#   benches/network.sh NEW_BINARY RELEASE_1_BINARY [SECTION...]
#
# The sections are thin, frozen, cpu, throughput, schemes and tbf; the default is all. Only frozen,
# cpu and throughput run release 1. schemes writes schemes.md, schemes.csv and schemes.svg to $OUT,
# which defaults to target/network. tbf needs iproute2, and the right to make a network namespace.
#
# The exit status is 0 if every figure was measured.
set -euo pipefail
shopt -s inherit_errexit
export LC_ALL=C

# The environment overrides each of these with a whole number. A *_BLOCK is a length in bytes.
declare -rA defaults=(
    [THIN_LONG_BLOCK]=32000000
    [THIN_SHORT_BLOCK]=8000000
    [DOOR_BLOCK]=100000
    [FROZEN_COUNT]=15
    [CPU_COUNT]=400
    [THROUGHPUT_BLOCK]=4000000
    [THROUGHPUT_COUNT]=40
    [THROUGHPUT_CALLERS]=4
    [SCHEMES_BLOCK]=1000000
    [TBF_BLOCK]=8000000
    # How long the sends that outlast a put get to end before CPU time is read.
    [SETTLE_SECONDS]=1
    # The longest that any one command or wait may take.
    [PATIENCE_SECONDS]=600
)

readonly all_cases=(thin frozen cpu throughput schemes tbf)
readonly services=(chain client node-{0..15})
readonly frozen_nodes=(node-{11..15})
readonly committee=(--nodes 16 --faulty 5)
readonly schemes=(aced k-dispersal k-secure exact lean fingerprint fingerprint-tree)
readonly thin_megabits=50

usage() {
    echo "$1" >&2
    echo "usage: benches/network.sh NEW_BINARY RELEASE_1_BINARY [SECTION...]," \
        "with sections from: ${all_cases[*]}" >&2
    exit 2
}

here=$(realpath "$(dirname "${BASH_SOURCE[0]}")")
# shellcheck source=benches/common.sh
source "$here/common.sh"

[[ $# -ge 2 ]] || usage "two binaries are needed"
require_binary "$1"
require_binary "$2"
choose_cases "${@:3}"
read_settings
results=$(realpath --canonicalize-missing "${OUT:-$here/../target/network}")

# use BUILD: makes `new` or `release-1` the binary that is run.
use() {
    cito=$work/$1
}

ratio() {
    decimal 3 "($1) / ($2)"
}

# field FILE PATH: prints that number from a command's JSON.
field() {
    jq --exit-status "$2 | numbers" "$1" || fail "$1 has no $2"
}

# experiment FILE LENGTH FLAG...: runs `exact` on a block of that length, and keeps the report.
experiment() {
    run run "${committee[@]}" --scheme exact --seed 1 --json --block-size "${@:2}"
    mv out "$1"
}

# seconds_on_thin_link BYTES
seconds_on_thin_link() {
    decimal 6 "$1 * 8 / ($thin_megabits * 1e6)"
}

measure_thin() {
    local length commit wire needed name thin loopback
    use new
    new_folder
    for length in "$THIN_LONG_BLOCK" "$THIN_SHORT_BLOCK"; do
        experiment loopback.json "$length"
        experiment thin.json "$length" --uplink "${thin_megabits}Mbit" --round-trip 100ms
        commit=$(field thin.json .seconds.commit)
        wire=$(field thin.json .bytes.wire)
        needed=$(seconds_on_thin_link "$wire")
        report thin "$(megabytes "$length"): $(decimal 2 "$commit") s to commit, \
$(ratio "$commit" "$needed") times the $(decimal 2 "$needed") s that its wire bytes need"
        for name in wire retrieval_wire; do
            thin=$(field thin.json ".bytes.$name")
            loopback=$(field loopback.json ".bytes.$name")
            report thin "$(megabytes "$length"): $name $(megabytes "$thin"), \
$(ratio "$thin" "$loopback") times that on loopback"
        done
    done
}

# put_blocks COUNT CALLERS: puts that many new blocks at the door, and leaves the seconds that each
# took in the file `latencies`.
put_blocks() {
    local block
    rm -rf blocks
    mkdir blocks
    head -c $(($1 * DOOR_BLOCK)) /dev/urandom | split -a 7 -b "$DOOR_BLOCK" - blocks/
    for block in blocks/*; do
        printf '%s\n' next "url = http://127.0.0.1:$spare_port/put" "data-binary = @$block" \
            'noproxy = *' 'output = /dev/null' fail "max-time = $PATIENCE_SECONDS" \
            'write-out = "%{time_total}\n"'
    done | tail -n +2 >requests
    curl --disable --no-progress-meter --fail-early --parallel --parallel-immediate \
        --parallel-max "$2" --config requests >latencies 2>curl.log || fail "a put has failed"
}

# door_cluster FLAG...: starts a cluster of `exact` with a door, and warms its connections.
door_cluster() {
    init_cluster "${committee[@]}" --scheme exact "$@"
    start_cluster --http "127.0.0.1:$spare_port"
    put_blocks 8 8
}

median_milliseconds() {
    sort -n latencies | awk '{ all[NR] = $1 } END { printf "%.1f", all[int((NR + 1) / 2)] * 1e3 }'
}

measure_frozen() {
    local build node whole frozen
    for build in new release-1; do
        use "$build"
        door_cluster
        put_blocks "$FROZEN_COUNT" 1
        whole=$(median_milliseconds)
        for node in "${frozen_nodes[@]}"; do
            kill -STOP "${pids[$node]}"
        done
        put_blocks "$FROZEN_COUNT" 1
        frozen=$(median_milliseconds)
        report frozen "$build: a median put of $frozen ms with ${#frozen_nodes[@]} nodes frozen, \
$(ratio "$frozen" "$whole") times the $whole ms with none"
    done
}

# Prints the user and system time of all the services so far, in clock ticks.
cpu_ticks() {
    local service stat fields total=0
    require_running "${services[@]}"
    for service in "${services[@]}"; do
        stat=$(<"/proc/${pids[$service]}/stat")
        # The fields after the command's name, which may hold spaces, start with the third.
        read -ra fields <<<"${stat##*) }"
        total=$((total + fields[11] + fields[12]))
    done
    echo "$total"
}

measure_cpu() {
    local build security flags before after
    local -A cost
    for build in new release-1; do
        use "$build"
        for security in plain TLS; do
            flags=()
            [[ $security == plain ]] || flags=(--tls)
            door_cluster "${flags[@]}"
            sleep "$SETTLE_SECONDS"
            before=$(cpu_ticks)
            put_blocks "$CPU_COUNT" 8
            sleep "$SETTLE_SECONDS"
            after=$(cpu_ticks)
            cost[$build,$security]=$(decimal 5 "($after - $before) / $(getconf CLK_TCK) / $CPU_COUNT")
            report cpu "$build, $security: ${cost[$build,$security]} CPU seconds a put"
        done
        report cpu "$build: TLS is $(ratio "${cost[$build,TLS]}" "${cost[$build,plain]}") times plain"
    done
    for security in plain TLS; do
        report cpu "$security: new is \
$(ratio "${cost[new,$security]}" "${cost[release-1,$security]}") times release-1"
    done
}

# committed_rate BUILD SCHEME: measures a new cluster, and leaves its MB/s in `rate`.
committed_rate() {
    use "$1"
    init_cluster "${committee[@]}" --scheme "$2" --block-size "$THROUGHPUT_BLOCK"
    start_cluster
    run bench --blocks "$THROUGHPUT_COUNT" --block-size "$THROUGHPUT_BLOCK" \
        --concurrency "$THROUGHPUT_CALLERS" --json
    rate=$(field out .put.megabytes_per_second)
    report throughput "$1, $2: $(decimal 1 "$rate") MB/s committed"
}

measure_throughput() {
    local rate new
    committed_rate new fingerprint
    new=$rate
    committed_rate release-1 exact
    report throughput "new is $(ratio "$new" "$rate") times release-1"
}

# scheme_row SCHEME NODES: prints a line of the CSV. f is the largest below N/3. A scheme that has
# no plan for the committee, as `exact` has none for 100 nodes, gets empty cells.
scheme_row() {
    local plan=(--scheme "$1" --nodes "$2" --block-size "$SCHEMES_BLOCK" --seed 1 --json)
    local status=0
    try plan --no-compare "${plan[@]}" || status=$?
    if ((status == 2)); then
        cat command.log >&2
        echo "$1,$2,,,"
        return
    fi
    run run "${plan[@]}" --uplink 100Mbit --round-trip 100ms
    jq --raw-output --arg start "$1,$2" \
        '"\($start),\(.seconds.commit),\(.seconds.retrieval),\(.bytes.wire)"' out
}

measure_schemes() {
    local nodes scheme csv=$results/schemes.csv
    use new
    new_folder
    mkdir -p "$results"
    echo scheme,nodes,commit_seconds,retrieval_seconds,wire_bytes >"$csv"
    for nodes in 16 100; do
        for scheme in "${schemes[@]}"; do
            scheme_row "$scheme" "$nodes" >>"$csv"
        done
    done
    awk -F , '
        NR == 1 { print "| scheme | N | seconds to commit | seconds to retrieve | wire MB |" }
        NR == 1 { print "|---|--:|--:|--:|--:|"; next }
        $3 == "" { printf "| `%s` | %d | no plan | | |\n", $1, $2; next }
        { printf "| `%s` | %d | %.2f | %.2f | %.2f |\n", $1, $2, $3, $4, $5 / 1e6 }
    ' "$csv" | tee "$results/schemes.md"
    awk -F , -f "$here/schemes_chart.awk" \
        -v title="Seconds to commit $(megabytes "$SCHEMES_BLOCK") at 100 Mbit/s and 100 ms" \
        "$csv" >"$results/schemes.svg"
    report schemes "wrote schemes.md, schemes.csv and schemes.svg to $results"
}

# under_tbf COMMAND...: runs it in a new network namespace, whose loopback the kernel limits. Both
# directions and the packets' headers count against that one rate. Frames of 9000 bytes keep the
# headers under 2%, and the queue is long enough to drop nothing.
under_tbf() {
    local flags=(--net)
    ((EUID == 0)) || flags+=(--map-root-user)
    PATH=$PATH:/usr/sbin:/sbin unshare "${flags[@]}" sh -ec "
        ip link set lo mtu 9000 up
        tc qdisc add dev lo root tbf rate ${thin_megabits}mbit burst 64kb limit 64mb
        exec \"\$@\"" sh timeout --foreground --kill-after 5 "$PATIENCE_SECONDS" "$@"
}

measure_tbf() {
    local name shaped kernel
    use new
    new_folder
    experiment shaped.json "$TBF_BLOCK" --uplink "${thin_megabits}Mbit"
    under_tbf "$cito" run "${committee[@]}" --scheme exact --seed 1 --json \
        --block-size "$TBF_BLOCK" >kernel.json 2>command.log || fail "the run under tbf failed"
    for name in seconds.commit seconds.retrieval bytes.wire bytes.retrieval_wire; do
        shaped=$(field shaped.json ".$name")
        kernel=$(field kernel.json ".$name")
        report tbf "$(printf '%s: %.4g shaped by cito, %s times the %.4g under tbf' \
            "$name" "$shaped" "$(ratio "$shaped" "$kernel")" "$kernel")"
    done
}

# Copies, so that a build that runs meanwhile does not change them.
cp "$1" "$work/new"
cp "$2" "$work/release-1"

measure_cases
