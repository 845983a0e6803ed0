#!/usr/bin/env bash
# Has release 1's binary and a newer one work together: each drives the other's services, the two
# serve one cluster side by side, a cluster under load is upgraded one service at a time, and one
# enters its second epoch.
#
#   tests/compatibility.sh [OLD_CITO] NEW_CITO
#
# Without OLD_CITO, release 1 is built from git history, in the dev profile and in this checkout's
# target folder, so that the dependencies that the tests compiled serve again.
set -euo pipefail

readonly release_1=5726f4e
readonly services=(chain client node-0 node-1 node-2 node-3)

if [[ $# -lt 1 || $# -gt 2 ]]; then
    echo "usage: tests/compatibility.sh [OLD_CITO] NEW_CITO" >&2
    exit 2
fi
root=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
declare -A pids=()
passed=0

clean_up() {
    local status=$? pid
    for pid in "${pids[@]}"; do
        kill -KILL "$pid" 2>/dev/null || true
        wait "$pid" 2>/dev/null || true
    done
    if [[ $status -ne 0 ]]; then
        [[ $PWD != "$work"/* ]] || tail -n 8 ./*.log >&2 || true
        echo "compatibility: $passed passed, 1 failed" >&2
    fi
    rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 1' INT TERM

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# The package and its binary get names of their own, so that no file of the present build is
# replaced. The source keeps its place and its times, so that a second call compiles nothing.
build_release_1() {
    local target source
    target=$(realpath --canonicalize-missing "${CARGO_TARGET_DIR:-$root/target}")
    source=$target/release-1
    git -C "$root" cat-file -e "$release_1^{commit}" ||
        fail "commit $release_1 is missing: fetch the whole history, or give OLD_CITO"
    mkdir -p "$source"
    git -C "$root" archive "$release_1" | tar --extract --directory "$source"
    sed -i 's/^name = "cito"$/name = "cito-release-1"/' "$source"/Cargo.{toml,lock}
    printf '\n[lib]\nname = "cito"\n' >>"$source/Cargo.toml"
    echo 'fn main() {}' >"$source/examples/release_1.rs"
    # Dev-dependencies switch features on, and so decide which builds can be shared. Asking for an
    # example brings them in, as `cargo test` does.
    timeout 1800 cargo build --manifest-path "$source/Cargo.toml" --target-dir "$target" \
        --bin cito-release-1 --example release_1
    cp "$target/debug/cito-release-1" "$work/bin/old"
}

# Prints the first of as many ports in a row as there are services. No socket has any of them, and
# they lie below those that the kernel hands out.
free_ports() {
    local first port taken
    taken=$(cat /proc/net/tcp /proc/net/tcp6 2>/dev/null || true)
    for _ in {1..100}; do
        first=$((10000 + RANDOM % 9000))
        for ((port = first; port < first + ${#services[@]}; port++)); do
            [[ $taken != *$(printf ':%04X ' "$port")* ]] || continue 2
        done
        echo "$first"
        return
    done
    fail "no ports are free"
}

# exits CODE VERSION ARGUMENT...: runs a command, and leaves its standard output in the file `out`.
exits() {
    local wanted=$1 version=$2 status=0
    shift 2
    timeout --kill-after 5 60 "$work/bin/$version" "$@" >out 2>command.log || status=$?
    [[ $status -eq $wanted ]] || fail "the $version cito $* exited with $status, not $wanted"
}

# printed FILTER: the last command's JSON must satisfy this jq filter.
printed() {
    jq --exit-status "$1" out >/dev/null || fail "$1 does not hold of $(<out)"
}

# new_cluster VERSION FLAG...: makes a cluster in a folder of its own, and moves there.
new_cluster() {
    local version=$1 port
    shift
    cd "$(mktemp -d "$work/case.XXXX")"
    port=$(free_ports)
    # Every node is waited for, so that a busy machine changes no count.
    printf 'seed = 1\n[timing]\ngrace_milliseconds = 20000\n' >patient.toml
    exits 0 "$version" init cluster --nodes 4 --base-port "$port" --config patient.toml "$@"
}

# start VERSION SERVICE...
start() {
    local version=$1 service command
    shift
    for service in "$@"; do
        command=("$service")
        [[ $service != node-* ]] || command=(node --id "$service" --allow-faults)
        # A node that healed by itself would hide a share that it had lost.
        CITO_HEAL_PERCENT=0 "$work/bin/$version" "${command[@]}" </dev/null >>"$service.log" 2>&1 &
        pids[$service]=$!
    done
}

# await VERSION: waits until that version finds every service healthy.
await() {
    local service give_up=$((SECONDS + 60))
    for service in "${services[@]}"; do
        while true; do
            kill -0 "${pids[$service]}" 2>/dev/null || fail "$service has ended"
            ! timeout 20 "$work/bin/$1" health "$service" >/dev/null 2>command.log || break
            ((SECONDS < give_up)) || fail "the $1 cito does not find $service healthy"
            sleep 0.1
        done
    done
}

# stop SERVICE...: each must end cleanly on SIGTERM.
stop() {
    local service status give_up=$((SECONDS + 30))
    for service in "$@"; do
        kill "${pids[$service]}"
    done
    for service in "$@"; do
        while kill -0 "${pids[$service]}" 2>/dev/null; do
            ((SECONDS < give_up)) || fail "$service does not stop"
            sleep 0.05
        done
        status=0
        wait "${pids[$service]}" || status=$?
        unset "pids[$service]"
        [[ $status -eq 0 ]] || fail "$service exited with $status"
    done
}

# put VERSION NAME FLAG...: commits a new block, and leaves the report in `out`. The block is kept
# in the file NAME, and its commitment in NAME.id.
put() {
    local version=$1 name=$2
    shift 2
    head -c 50000 /dev/urandom >"$name"
    exits 0 "$version" put "$name" --json "$@"
    jq --raw-output .commitment out >"$name.id"
}

# get VERSION NAME: that block must come back.
get() {
    exits 0 "$1" get "$(<"$2.id")"
    cmp out "$2" || fail "the $1 cito got another block than $2"
}

# convict VERSION: a miscoded block must end in a proof that both versions accept.
convict() {
    put "$1" miscoded --client miscode
    exits 5 "$1" get "$(<miscoded.id)" --proof proof.bin
    exits 0 old verify proof.bin
    exits 0 new verify proof.bin
    exits 0 "$1" fault all honest
}

# lose_and_repair DRIVER SERVER NODE: the node loses its disk, and rebuilds it from the others.
lose_and_repair() {
    stop "$3"
    rm -r "cluster/data/$3"
    start "$2" "$3"
    await "$1"
    exits 0 "$1" repair "$3" --json
    printed '.rebuilt > 0 and .intact == 0 and .stalled == 0'
}

# drive DRIVER SERVER FLAG...: one version makes a cluster and uses it, and the other serves it.
drive() {
    local driver=$1 server=$2
    shift 2
    new_cluster "$driver" "$@"
    exits 0 "$server" verify
    start "$server" "${services[@]}"
    await "$driver"

    put "$driver" first --certificate certificate.bin
    get "$driver" first
    exits 0 "$driver" status "$(<first.id)" --json
    printed '.nodes_up == 4 and .height == 1 and .commitment.state == "committed"'
    exits 0 "$driver" verify certificate.bin
    exits 0 "$driver" verify first --commitment "$(<first.id)"
    exits 0 "$server" verify first --commitment "$(<first.id)"
    exits 1 "$driver" get "$(printf '%064d' 0)"
    exits 0 new ls --json
    printed '[.blocks[] | [.height, .length, .state, .time_is_bound]] ==
        [[1, 50000, "committed", '"$([[ $server == old ]] && echo true || echo false)"']]'
    exits 0 new get "$(<first.id)" --range -10
    tail -c 10 first | cmp - out || fail "the new cito got another range from the $server services"
    exits 0 "$driver" bench --blocks 3 --block-size 20kB

    exits 0 "$driver" fault 1 corrupt
    get "$driver" first
    exits 0 "$driver" fault all withhold
    exits 4 "$driver" get "$(<first.id)"
    exits 0 "$driver" fault all no-vote
    exits 3 "$driver" put patient.toml
    exits 0 "$driver" fault all honest
    lose_and_repair "$driver" "$server" node-2

    exits 3 "$driver" put patient.toml --client bad-proof
    exits 3 "$driver" put patient.toml --client hide
    convict "$driver"
    stop "${services[@]}"
}

# mix ONE OTHER FLAG...: an optimistic cluster, in which ONE is the client service and two nodes,
# and OTHER is the other two. The chain is new, since new nodes need that.
mix() {
    local one=$1 other=$2
    shift 2
    new_cluster "$one" --optimistic "$@"
    start "$one" client node-0 node-1
    start "$other" node-2 node-3
    start new chain
    await "$one"

    put "$one" cheap
    printed '.certificate.tier == 0 and .votes == 4'
    # Without one vote the cheapest tier fails, and nodes of both versions are sent more.
    exits 0 "$one" fault 0 no-vote
    put "$other" dear
    printed '.certificate.tier > 0 and .votes == 3'
    exits 0 "$other" fault 0 honest
    lose_and_repair "$one" "$other" node-3
    lose_and_repair "$other" "$one" node-0
    get "$other" cheap
    get "$one" dear
    convict "$other"
    stop "${services[@]}"
}

# load VERSION: puts a block and gets one of its earlier ones, again and again, until the file
# `enough` exists. It adds the name of each block to `acknowledged-VERSION`, and a line to `failures`
# for each command that fails, unless that began in an outage.
load() {
    local version=$1 round=0 name before names=()
    until [[ -e enough ]]; do
        name=$version-$((round++))
        head -c 20000 /dev/urandom >"$name"
        before=$(<phase)
        if timeout 60 "$work/bin/$version" put "$name" >"$name.id" 2>"$version.err"; then
            names+=("$name")
            echo "$name" >>"acknowledged-$version"
        else
            note_failure "$version" "$before" "put $name"
        fi
        ((${#names[@]} > 0)) || continue
        name=${names[RANDOM % ${#names[@]}]}
        before=$(<phase)
        if timeout 60 "$work/bin/$version" get "$(<"$name.id")" >"$version.got" 2>"$version.err"; then
            cmp --silent "$version.got" "$name" || echo "$name came back changed" >>failures
        else
            note_failure "$version" "$before" "get $name"
        fi
    done
}

# note_failure VERSION PHASE COMMAND: of a command that began in that phase.
note_failure() {
    [[ $2 == outage* ]] || echo "in \"$2\" the $1 cito's $3 said: $(<"$1.err")" >>failures
    sleep 0.1
}

# enter PHASE: tells the load. A rename, so that it never reads half a name.
enter() {
    echo "$1" >phase.next
    mv phase.next phase
}

# await_load: waits until each version has put two more blocks, and so done a whole put and get.
await_load() {
    local version goal give_up=$((SECONDS + 90))
    local -A before=([old]=$(wc -l <acknowledged-old) [new]=$(wc -l <acknowledged-new))
    for version in old new; do
        goal=$((before[$version] + 2))
        while (($(wc -l <"acknowledged-$version") < goal)); do
            [[ ! -s failures ]] || fail "$(<failures)"
            ((SECONDS < give_up)) || fail "the $version cito commits nothing in \"$(<phase)\""
            sleep 0.05
        done
    done
}

# replace SERVICE: stops the old one under load, and starts the new one.
replace() {
    if [[ $1 == node-* ]]; then
        enter "$1 is down"
        stop "$1"
        await_load
    else
        enter "outage of $1"
        # No command of the phase before is left to fail.
        await_load
        stop "$1"
    fi
    start new "$1"
    await new
    enter "$1 is new"
    await_load
}

# refuses SERVICE ARGUMENT...: release 1 must not start on that service's folder, or change it.
refuses() {
    local before
    before=$(checksums "cluster/data/$1")
    exits 2 old "${@:2}"
    grep -q 'has format version 2' command.log || fail "the old $1 said: $(<command.log)"
    [[ $(checksums "cluster/data/$1") == "$before" ]] || fail "the old $1 changed its folder"
}

checksums() { find "$1" -type f -exec cksum {} + | sort; }

# upgrade FLAG...: takes a cluster of release 1 through docs/upgrading.md, while both versions'
# commands put and get. None may fail, except while the chain or the client service is down.
upgrade() {
    local service version name height invalid_at
    new_cluster old "$@"
    start old "${services[@]}"
    await old
    put old first
    convict old
    exits 0 old status "$(<miscoded.id)" --json
    invalid_at=$(jq .commitment.invalid_at out)

    touch acknowledged-{old,new} failures
    enter "all is old"
    for version in old new; do
        load "$version" &
        pids[load-$version]=$!
    done
    await_load
    for service in chain node-{0..3} client; do
        replace "$service"
    done
    touch enough
    wait "${pids[load-old]}" "${pids[load-new]}"
    unset 'pids[load-old]' 'pids[load-new]'
    [[ ! -s failures ]] || fail "$(<failures)"

    [[ -s cluster/keys/chain/seal.key ]] || fail "the chain has gained no seal key"
    [[ -z $(find cluster/data/node-* -name store.redb) ]] || fail "an old database is left"
    exits 5 old get "$(<miscoded.id)" --proof proof.bin
    exits 0 old verify proof.bin
    exits 0 new status "$(<first.id)" --json
    printed 'all(.nodes[]; .held_symbols > 0)'
    height=$(jq .height out)
    stop "${services[@]}"
    refuses chain chain
    refuses node-0 node --id 0

    # The key and the nodes' copies are now all that the log needs, with release 1's part of it.
    rm -r cluster/data/chain
    start new "${services[@]}"
    await new
    exits 0 new status "$(<miscoded.id)" --json
    printed ".height == $height and .commitment.invalid_at == $invalid_at"
    for name in first $(cat acknowledged-{old,new}); do
        get new "$name"
    done
    stop "${services[@]}"
}

# emptied: a new chain on an empty folder takes no date from the system while the only nodes that it
# hears are of release 1 and hold committed shares.
emptied() {
    new_cluster old
    start old "${services[@]}"
    await old
    put old first
    for _ in {1..100}; do
        exits 0 old status --json
        ! jq --exit-status 'all(.nodes[]; .uncommitted_bytes == 0)' out >/dev/null || break
        sleep 0.1
    done
    stop chain
    rm -r cluster/data/chain
    start new chain
    await new
    exits 1 new status --json --wait 2
    printed '.time == null and (.reasons[0] | contains("release 1"))'
    stop chain
    CITO_RECOVER=true start new chain
    exits 0 new status --wait 30
    stop "${services[@]}"
}

# second_epoch FLAG...: a cluster that release 1 stored moves to fingerprints, and a stranger takes
# the place of one of its nodes.
second_epoch() {
    local node port height
    new_cluster old --horizon-seconds 8 "$@"
    start old "${services[@]}"
    await old
    put old first --certificate certificate.bin
    convict old
    exits 0 old status --json
    height=$(jq .height out)
    stop "${services[@]}"
    start new "${services[@]}"
    await new

    port=$(free_ports)
    exits 0 new keygen stranger --address "127.0.0.1:$port"
    "$work/bin/new" node --keys stranger --data stranger-data </dev/null >>stranger.log 2>&1 &
    pids[stranger]=$!
    exits 0 new epoch propose --replace 0=stranger --scheme fingerprint --out next.json
    for node in 0 1 2; do
        exits 0 new epoch approve next.json --keys "cluster/keys/node-$node" --out "$node.approval"
    done
    exits 0 new epoch submit next.json ./*.approval
    exits 0 new epoch status --wait 50 --json
    printed '.current == 2 and .epochs[1].scheme == "fingerprint"'
    stop node-0
    rm -r cluster/data/node-0

    put new second
    # Release 1 exits so on FAILED_PRECONDITION.
    exits 2 old put patient.toml
    grep -q 'epoch 1 is closed' command.log || fail "the old put said: $(<command.log)"
    exits 0 new status --json
    # The put took a height, and the epoch none.
    printed ".height == $height + 1"
    exits 0 new verify certificate.bin
    exits 5 old get "$(<miscoded.id)"
    for _ in {1..100}; do
        exits 0 new epoch status --json
        ! jq --exit-status '.missing == []' out >/dev/null || break
        sleep 0.1
    done
    # What is left is the stranger and one founder.
    stop node-1 node-2
    get old first
    get new first
    get new second
    stop chain client node-3 stranger
}

check() {
    local began=$SECONDS
    "$@"
    passed=$((passed + 1))
    echo "ok: $* ($((SECONDS - began)) s)"
}

# Copies, so that a build that runs meanwhile changes neither.
mkdir "$work/bin"
cp "${!#}" "$work/bin/new"
if [[ $# -eq 2 ]]; then
    cp "$1" "$work/bin/old"
else
    build_release_1
fi
unset "${!CITO_@}"
export CITO_CLUSTER=cluster

check drive old new
check drive old new --tls
check drive new old
check drive new old --tls
check mix old new --scheme exact
check mix new old --scheme k-dispersal --tls
check emptied
check second_epoch
check second_epoch --scheme exact --tls
check upgrade
check upgrade --scheme exact --tls
echo "compatibility: $passed passed, 0 failed"
