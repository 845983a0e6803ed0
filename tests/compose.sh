#!/usr/bin/env bash
# The compose cluster's promises, tried on real containers. Needs Docker, Compose 2, curl and jq.
#
#   tests/compose.sh STATIC_CITO
#
# It uses its own image, project names and ports, and removes only those.
set -euo pipefail
shopt -s inherit_errexit

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

[[ $# -eq 1 && -x $1 ]] || fail "usage: tests/compose.sh STATIC_CITO"
docker info >/dev/null || fail "Docker's daemon does not answer"
docker compose version >/dev/null || fail "there is no \`docker compose\`"
hash curl jq || fail "curl and jq are needed"

root=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
mkdir "$work/image"
cp "$1" "$work/image/cito"
cd "$work"

unset "${!CITO_@}" "${!COMPOSE_@}"
name=cito-test-$$-$RANDOM
# Docker picks a free port for 0. An empty env file keeps the user's .env out.
export CITO_IMAGE=$name CITO_HTTP_PORT=0 CITO_DASHBOARD_PORT=0
: >empty.env
file=$root/docker-compose.yml

compose() {
    timeout 300 docker compose --env-file empty.env --project-name "$name" --file "$file" "$@"
}

# Shows a command's output only if it fails.
quietly() {
    "$@" >quiet.log 2>&1 || fail "$* said: $(<quiet.log)"
}

# none_left container|volume [OPTION]...: of this project.
none_left() {
    local left
    left=$(docker "$1" ls --quiet --filter "label=com.docker.compose.project=$name" "${@:2}") ||
        fail "Docker does not list each $1"
    [[ -z $left ]] || fail "a $1 outlasted \`down\`: $left"
}

# Docker can miscount a network's endpoints when many containers join or leave at once. It then refuses
# to remove the network, though it is empty, until its daemon restarts.
network_is_miscounted() {
    grep -q 'has active endpoints' down.log &&
        [[ $(docker network inspect --format '{{len .Containers}}' "${name}_default") == 0 ]]
}

# down [OPTION]...: a miscounted network may stay, since the next `up` takes it over.
down() {
    if ! compose down "$@" >down.log 2>&1; then
        network_is_miscounted || fail "compose down $* said: $(<down.log)"
        echo -n "(Docker keeps the empty network ${name}_default) " >&2
    fi
    none_left container --all
}

# wipe [OPTION]...
wipe() {
    down --volumes "$@"
    none_left volume
}

clean_up() {
    local status=$?
    if ((status != 0)); then compose logs --tail 8 >&2 || true; fi
    (wipe --remove-orphans --timeout 1) || status=1
    docker image rm "$name" >/dev/null || status=1
    rm -rf "$work"
    exit "$status"
}
trap clean_up EXIT

cito() { compose exec -T client cito "$@"; }
container() { compose ps --all --quiet "$@"; }

up() {
    quietly compose up --detach --no-build "$@"
    quietly cito status --wait 120
}

# exits STATUS COMMAND...: leaves the command's output in out.json.
exits() {
    local status=0
    "${@:2}" >out.json 2>err.log || status=$?
    ((status == $1)) || fail "${*:2} exited $status, not $1: $(<err.log) $(head -c 2000 out.json)"
}

# holds FILTER [JQ_ARGUMENT]...: of out.json.
holds() {
    jq --exit-status "$@" out.json >/dev/null || fail "not true: $1, of $(head -c 3000 out.json)"
}

# eventually COMMAND...
eventually() {
    local give_up=$((SECONDS + 90))
    until "$@" >quiet.log 2>&1; do
        ((SECONDS < give_up)) || fail "never true: $*: $(<quiet.log)"
        sleep 0.5
    done
}

# new_block: fresh bytes in `block`, so that no case passes on what an earlier one stored.
new_block() { head -c 300000 /dev/urandom >block; }

# put [OPTION]...: commits a new block, keeps it under its commitment, and sets `commitment`.
put() {
    new_block
    exits 0 cito put - --json "$@" <block
    commitment=$(jq --raw-output .commitment out.json)
    cp block "$commitment"
}

# comes_back COMMITMENT
comes_back() {
    exits 0 cito get "$1"
    cmp out.json "$1" || fail "$1 came back changed"
}

nodes_up() {
    cito status --json </dev/null | jq --exit-status ".ready and .nodes_up == $1"
}

has_logged() { [[ $(compose logs "$1") == *"$2"* ]]; }

# http STATUS CURL_ARGUMENT...: leaves the body in `body`.
http() {
    local status
    status=$(curl --silent --show-error --noproxy '*' --max-time 120 --output body --write-out '%{http_code}' "${@:2}")
    [[ $status == "$1" ]] || fail "curl ${*:2} gave $status, not $1: $(head -c 500 body)"
}

hex() { od -An -v -tx1 | tr -d ' \n'; }

# No service has privileges, another's key, or a port beyond loopback. The dashboard is the client's.
confined() {
    local ids
    mapfile -t ids < <(compose ps --quiet)
    exits 0 docker inspect "${ids[@]}"
    holds "length == $1 and all(.State.Health.Status == \"healthy\")"
    holds 'all(.Config.User == "65532:65532" and .HostConfig.ReadonlyRootfs)'
    holds '[.[].NetworkSettings.Ports[]?[]?.HostIp] | unique == ["127.0.0.1"]'
    # shellcheck disable=SC2016 # These are jq's variables.
    holds --arg project "$name" 'all(
        ($project + "_" + (.Config.Labels["com.docker.compose.service"] | sub("^dashboard$"; "client"))) as $own
        | .Mounts | all([.Name, .RW] | IN([$project + "_cluster", false], [$own + "-key", false], [$own + "-data", true])))'
    [[ $(docker cp "$(container node-3):/key" - | tar --list | grep -c 'vote\.key$') == 1 ]] ||
        fail "node 3 does not see exactly one key"
    [[ $(docker cp "$(container chain):/key" - | tar --list | grep -c 'seal\.key$') == 1 ]] ||
        fail "the chain has no seal key"
}

a_file_comes_back_from_sixteen_confined_nodes() {
    up --wait
    confined 19
    new_block
    first=$(cito put - <block 2>err.log) || fail "put said: $(<err.log)"
    cp block "$first"
    comes_back "$first"
    exits 0 cito status "$first" --json
    holds '.nodes_up == 16 and .quorum == 12 and .commitment.state == "committed"'
}

put_gives_the_ledger_of_run() {
    put
    mv out.json put.json
    exits 0 image/cito run block --nodes 16 --faulty 4 --seed "$(jq .plan.seed put.json)" --json
    # Framing is left out: it holds host names, and HTTP/2's control frames depend on timing.
    # shellcheck disable=SC2016 # These are jq's variables.
    holds --slurpfile put put.json '
        def sent: [.bytes.formula, .bytes.payload, (.ledger.nodes[] | [.root, .secure, .valid, .votes])];
        sent == ($put[0] | sent) and (.ledger.nodes | length == 16 and all(.valid.symbols > 0))
        and (.bytes.wire / $put[0].bytes.wire | . > 0.995 and . < 1.005)'
}

the_alt_da_door_serves_the_host() {
    door=http://$(compose port client 3100)
    new_block
    http 200 --data-binary @block "$door/put"
    local key
    key=$(hex <body)
    prefix=${key:0:4}
    [[ $key =~ ^01[0-9a-f]{66}$ ]] || fail "$key is no generic commitment"
    http 200 "$door/get/0x$key"
    cmp body block
    cp block "${key:4}"
    comes_back "${key:4}"
    http 404 "$door/get/0x$prefix$(head -c 32 /dev/zero | hex)"
}

# has_ended URL: of a trial, which it leaves in out.json.
has_ended() {
    curl --silent --noproxy '*' --max-time 120 --output out.json "$1" &&
        jq --exit-status '.activity == null' out.json
}

# guided_attack NAME OUTCOME: through the dashboard's port on the host.
guided_attack() {
    dashboard=http://$(compose port dashboard 8080)
    http 202 --request POST "$dashboard/api/guides/$1"
    eventually has_ended "$dashboard/api/trials/$(jq .trial body)"
    holds ".outcome == \"$2\""
}

the_dashboard_attacks_the_cluster_for_the_host_alone() {
    guided_attack stall stalled
    guided_attack withhold retrieved
    exits 0 cito status --json
    holds '[.nodes[] | select(.mode == "withhold")] | length == 4'
    quietly cito fault all honest
    http 200 "$dashboard/"
    grep -q '<title>cito' body || fail "the dashboard serves no page"
    http 403 --header 'Host: a.example' "$dashboard/"
}

a_scenario_plays_and_leaves_the_nodes_honest() {
    exits 0 cito scenario - --cluster /cluster --json <"$root/scenarios/stall-lost.toml"
    holds '.passed and .live and .most_faulty == 4'
    exits 0 cito status --json
    holds '.nodes | all(.mode == "honest")'
}

four_malicious_nodes_change_nothing() {
    local modes node
    for modes in "crash no-vote bad-vote slow" "corrupt withhold collude corrupt"; do
        node=0
        for mode in $modes; do quietly cito fault $((node++)) "$mode"; done
        put
        comes_back "$commitment"
        comes_back "$first"
    done
    exits 0 cito status --json
    holds '[.nodes[:5][].mode] == ["corrupt", "withhold", "collude", "corrupt", "honest"]'
    quietly cito fault all honest
}

a_node_that_starts_in_crash_mode_is_unhealthy_and_left_running() {
    CITO_MODE_5=crash quietly compose up --detach --no-deps node-5
    eventually has_logged node-5 'serving gRPC'
    exits 1 compose exec -T node-5 cito health node-5 --local
    quietly compose exec -T node-5 cito fault 5 honest
    exits 0 compose exec -T node-5 cito health node-5 --local
    exits 0 docker inspect "$(container node-5)"
    holds '.[0].RestartCount == 0'
}

# survives LEAVE RETURN NODE...: with the nodes gone after one put, and before the next.
survives() {
    put
    local earlier=$commitment
    quietly "$1" "${@:3}"
    quietly nodes_up 12
    comes_back "$earlier"
    put
    holds '.votes == 12'
    comes_back "$commitment"
    quietly "$2" "${@:3}"
    eventually nodes_up 16
}

stop() { compose stop "$@"; }
start() { compose start "$@"; }
cut_off() { for node; do docker network disconnect "${name}_default" "$(container "$node")" || return; done; }
rejoin() { for node; do docker network connect --alias "$node" "${name}_default" "$(container "$node")" || return; done; }

four_stopped_containers_change_nothing() {
    survives stop start node-{0..3}
}

four_containers_cut_off_change_nothing() {
    survives cut_off rejoin node-{6..9}
}

# lose_data SERVICE: removes its container and its data volume.
lose_data() {
    quietly compose rm --stop --force "$1"
    quietly docker volume rm "${name}_$1-data"
}

# has_share NODE: of the first block.
has_share() {
    cito status "$first" --json </dev/null | jq --exit-status ".nodes[$1].held_symbols > 0"
}

a_node_that_lost_its_disk_heals_by_itself() {
    lose_data node-10
    up node-10
    eventually has_share 10
}

a_node_that_is_told_not_to_heal_waits_for_repair() {
    lose_data node-11
    CITO_HEAL_PERCENT=0 up --no-deps node-11
    eventually nodes_up 16
    exits 0 docker inspect "$(container node-11)"
    holds '.[0].Config.Env | index("CITO_HEAL_PERCENT=0")'
    exits 0 cito status "$first" --json
    holds '.nodes[11] | .shares == 0 and .held_symbols == 0'
    exits 0 cito repair 11 --json
    holds '.rebuilt > 0 and .stalled == 0'
    quietly has_share 11
}

a_miscoded_block_is_marked_invalid() {
    put --client miscode
    miscoded=$commitment
    exits 5 cito get "$miscoded" --json
    exits 0 cito status "$miscoded" --json
    holds '.commitment.state == "invalid"'
    http 422 "$door/get/0x$prefix$miscoded"
}

# Prints the log's height, and where the miscoded block was convicted.
log_state() {
    cito status "$miscoded" --json </dev/null | jq --compact-output '[.height, .commitment.invalid_at]'
}

# log_is_back STATE
log_is_back() {
    [[ $(log_state) == "$1" ]] || fail "the log stands at $(log_state), not at $1"
    comes_back "$first"
    put
}

a_chain_that_lost_its_volume_takes_the_log_back() {
    local before
    before=$(log_state)
    lose_data chain
    up --wait chain
    log_is_back "$before"
}

a_damaged_chain_is_recovered_as_the_docs_say() {
    local before
    before=$(log_state)
    quietly compose stop chain
    head -c 8192 /dev/urandom >store.redb
    tar --create --numeric-owner --owner 65532 --group 65532 store.redb |
        docker cp - "$(container chain):/data"
    quietly compose start chain
    eventually has_logged chain 'start with --recover'

    CITO_RECOVER=true quietly compose up --detach --wait chain
    has_logged chain 'has been moved to' || fail "the chain does not say where its store went"
    up --wait chain
    log_is_back "$before"
}

a_hidden_block_is_not_committed() {
    new_block
    exits 3 cito put - --client hide --json <block
    exits 0 cito status "$(jq --raw-output .commitment out.json)" --json
    holds '.commitment.state == "unknown"'
}

starve_does_not_stall_a_safe_cluster() {
    put --client starve
    comes_back "$commitment"
}

everything_outlasts_down_and_up_and_a_changed_scheme_is_refused() {
    local ids
    quietly compose stop
    mapfile -t ids < <(container)
    exits 0 docker inspect "${ids[@]}"
    holds 'length == 20 and all(.State.ExitCode == 0)'
    down

    CITO_SCHEME=lean exits 2 compose run --rm -T keys
    grep -q 'made with .*k-secure.* now say .*lean' err.log || fail "the refusal was: $(<err.log)"

    up
    comes_back "$first"
    exits 0 cito status "$miscoded" --json
    holds '.commitment.state == "invalid"'
    put
    comes_back "$commitment"
    wipe
}

starve_stalls_a_cluster_with_an_unsafe_k() {
    CITO_SCHEME=k-dispersal CITO_PLAN="--unsafe-k 30 --seed 1" up
    eventually nodes_up 16
    put
    holds '.plan | .scheme == "k-dispersal" and .k == 30 and .failure_bound == null'
    comes_back "$commitment"
    put --client starve
    exits 4 cito get "$commitment" --json
    exits 0 cito status "$commitment" --json
    holds '.commitment.state == "committed"'
    http 503 "http://$(compose port client 3100)/get/0x$prefix$commitment"
    wipe
}

one_setting_chooses_the_scheme() {
    for scheme in aced exact lean fingerprint fingerprint-tree; do
        CITO_SCHEME=$scheme up
        put
        holds ".plan | .scheme == \"$scheme\" and .failure_bound != null"
        comes_back "$commitment"
        wipe
    done
}

# Six ports in a row on which nothing listens, below the range that the kernel hands out.
free_ports() {
    local base port
    for base in $(shuf -i 20000-30000 -n 50); do
        for port in $(seq "$base" $((base + 5))); do
            if grep -qs ":$(printf %04X "$port") " /proc/net/tcp /proc/net/tcp6; then continue 2; fi
        done
        echo "$base"
        return
    done
    fail "no free ports"
}

the_file_from_init_runs_that_folder_under_tls() {
    local folder="$work/a \$folder with #signs"
    quietly image/cito init "$folder" --nodes 4 --seed 1 --tls --base-port "$(free_ports)"
    file=$folder/docker-compose.yml
    up --wait
    confined 7
    guided_attack withhold retrieved
    put
    down
    up
    exits 0 image/cito get "$commitment" --cluster "$folder"
    cmp out.json "$commitment"
}

quietly docker build --tag "$name" --target prebuilt --file "$root/Dockerfile" image
docker run --rm --network none "$name" --version || fail "$1 does not run in an empty image: is it static?"

# In order: each case starts from the cluster that the last one left.
cases=(
    a_file_comes_back_from_sixteen_confined_nodes
    put_gives_the_ledger_of_run
    the_alt_da_door_serves_the_host
    the_dashboard_attacks_the_cluster_for_the_host_alone
    a_scenario_plays_and_leaves_the_nodes_honest
    four_malicious_nodes_change_nothing
    a_node_that_starts_in_crash_mode_is_unhealthy_and_left_running
    four_stopped_containers_change_nothing
    four_containers_cut_off_change_nothing
    a_node_that_lost_its_disk_heals_by_itself
    a_node_that_is_told_not_to_heal_waits_for_repair
    a_miscoded_block_is_marked_invalid
    a_chain_that_lost_its_volume_takes_the_log_back
    a_damaged_chain_is_recovered_as_the_docs_say
    a_hidden_block_is_not_committed
    starve_does_not_stall_a_safe_cluster
    everything_outlasts_down_and_up_and_a_changed_scheme_is_refused
    starve_stalls_a_cluster_with_an_unsafe_k
    one_setting_chooses_the_scheme
    the_file_from_init_runs_that_folder_under_tls
)
for case in "${cases[@]}"; do
    began=$SECONDS
    echo -n "$case ... "
    "$case" </dev/null
    echo "ok ($((SECONDS - began)) s)"
done
echo "compose: ${#cases[@]} passed, 0 failed"
