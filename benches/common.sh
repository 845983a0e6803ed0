# shellcheck shell=bash
# Sourced by the benchmark scripts: their arguments, a scratch folder, and a cluster's processes.
#
# The script first defines `usage`, `all_cases`, `services`, and `defaults` with PATIENCE_SECONDS
# among them. It sets `cito` to the binary to run, and has a function measure_CASE for each case.
# On exit, the processes that were spawned are ended by their ids, and the folder is removed.
# shellcheck disable=SC2154 # Those variables are the script's.

work=$(realpath "$(mktemp -d)")
declare -A pids=()
unset "${!CITO_@}"
export CITO_CLUSTER=cluster

require_number() {
    [[ $2 =~ ^[1-9][0-9]{0,14}$ ]] || usage "$1 takes whole numbers above 0, not '$2'"
}

require_binary() {
    [[ -f $1 && -x $1 ]] || usage "$1 is not an executable file"
}

# choose_cases [CASE...]: the default is all.
choose_cases() {
    local name
    cases=("$@")
    [[ ${#cases[@]} -gt 0 ]] || cases=("${all_cases[@]}")
    for name in "${cases[@]}"; do
        [[ $name != *" "* && " ${all_cases[*]} " == *" $name "* ]] || usage "'$name' is not a case"
    done
}

measure_cases() {
    local chosen
    for chosen in "${cases[@]}"; do
        "measure_$chosen"
    done
}

# Sets a variable for each of the defaults, unless the environment has it.
read_settings() {
    local name
    for name in "${!defaults[@]}"; do
        declare -g "$name=${!name:-${defaults[$name]}}"
        require_number "$name" "${!name}"
    done
}

# end NAME...: kills those processes as a crash would.
end() {
    local name
    for name in "$@"; do
        kill -KILL "${pids[$name]}" || true
        wait "${pids[$name]}" || true
        unset "pids[$name]"
    done 2>/dev/null
}

clean_up() {
    local status=$?
    end "${!pids[@]}"
    if [[ $status -ne 0 && $PWD == "$work"/* ]]; then
        tail -n 8 ./*.log >&2 || true
    fi
    rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 1' INT TERM

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# free_ports COUNT: prints the first of that many ports in a row. No socket has any of them, and
# they lie below those that the kernel hands out.
free_ports() {
    local first port taken
    taken=$(cat /proc/net/tcp /proc/net/tcp6 2>/dev/null || true)
    for _ in {1..100}; do
        first=$((10000 + RANDOM % 9000))
        for ((port = first; port < first + $1; port++)); do
            [[ $taken != *$(printf ':%04X ' "$port")* ]] || continue 2
        done
        echo "$first"
        return
    done
    fail "no ports are free"
}

# try ARGUMENT...: runs a command, and leaves its standard output in the file `out`.
try() {
    timeout --foreground --kill-after 5 "$PATIENCE_SECONDS" "$cito" "$@" >out 2>command.log
}

run() {
    try "$@" || fail "cito $* exited with $?"
}

# spawn NAME ARGUMENT...: runs a command in the background.
spawn() {
    "$cito" "${@:2}" </dev/null >>"$1.log" 2>&1 &
    pids[$1]=$!
}

require_running() {
    local name
    for name in "$@"; do
        kill -0 "${pids[$name]}" 2>/dev/null || fail "$name has ended"
    done
}

# await NAME COMMAND...: repeats the command until it succeeds. The process NAME must stay alive.
await() {
    local give_up=$((SECONDS + PATIENCE_SECONDS))
    until "${@:2}"; do
        require_running "$1"
        ((SECONDS < give_up)) || fail "${*:2} does not come true in $PATIENCE_SECONDS s"
        sleep 0.1
    done
}

# start SERVICE [FLAG...]
start() {
    if [[ $1 == node-* ]]; then
        spawn "$1" node --id "$@"
    else
        spawn "$1" "$@"
    fi
}

# Ends the last case's processes, and moves to an empty folder.
new_folder() {
    end "${!pids[@]}"
    cd "$work" || exit
    rm -rf case
    mkdir case
    cd case || exit
}

# init_cluster FLAG...: writes a cluster in a new folder. `spare_port` is free beside its own.
init_cluster() {
    local port
    new_folder
    port=$(free_ports $((${#services[@]} + 1)))
    # shellcheck disable=SC2034 # It is for the script.
    spare_port=$((port + ${#services[@]}))
    run init cluster --seed 1 --base-port "$port" "$@"
}

# start_cluster [FLAG...]: returns once every service is healthy. The flags are the client's.
# shellcheck disable=SC2120
start_cluster() {
    local service
    for service in "${services[@]}"; do
        if [[ $service == client ]]; then
            start client "$@"
        else
            start "$service"
        fi
    done
    for service in "${services[@]}"; do
        await "$service" try health "$service"
    done
}

# decimal PLACES EXPRESSION
decimal() {
    awk "BEGIN { printf \"%.$1f\", $2 }"
}

megabytes() {
    echo "$(decimal 1 "$1 / 1e6") MB"
}

# report CASE FIGURE [TARGET CONDITION]: the arithmetic condition holds if the target is met.
report() {
    local verdict=missed
    if [[ $# -eq 2 ]]; then
        printf '%-12s %s\n' "$1" "$2"
        return
    fi
    if (($4)); then
        verdict=met
    fi
    printf '%-12s %s | target: %s | %s\n' "$1" "$2" "$3" "$verdict"
}
