#!/usr/bin/env bash
# Prints the Kubernetes objects for a folder that `cito init --tls` made. See docs/kubernetes.md.
# The output holds every service's keys: pipe it to kubectl, and do not keep it.
set -euo pipefail

fail() {
    echo "error: $*" >&2
    exit 2
}

[[ $# -eq 2 || $# -eq 3 ]] || fail "usage: render.sh DIR IMAGE [STORAGE, such as 50Gi]"
here=$(dirname "$0") folder=$1 image=$2 storage=${3:-50Gi}
hash jq || fail "jq is needed"
# Both go into YAML through sed, so neither may hold a character that means something there.
[[ $image =~ ^[A-Za-z0-9][A-Za-z0-9._:/@-]*$ ]] || fail "$image is no image name"
[[ $storage =~ ^[1-9][0-9]*[MGT]i?$ ]] || fail "$storage is no size, such as 50Gi"
[[ -f $folder/deployment.json ]] || fail "$folder has no deployment.json: make it with \`cito init\`"
[[ -f $folder/authority.crt ]] || fail "$folder has no authority.crt: make it with \`cito init --tls\`"
[[ -s $folder/keys/token ]] ||
    fail "$folder/keys/token must hold the bearer token for Alt-DA puts: make it with \`openssl rand -hex 32\`"
seal=$folder/keys/chain/seal.key
[[ -s $seal ]] || fail "$seal must hold the chain's seal key. If the chain has ever had one, put that back. \
Otherwise make one: (umask 077; echo \"cito/seal-key/2:\$(openssl rand -hex 32)\" > $(printf %q "$seal"))"

public=("$folder"/{deployment.json,cluster.toml,authority.crt})
size=$(cat -- "${public[@]}" | wc -c)
((size <= 1048576)) || fail "the public files take $size bytes, and a ConfigMap holds 1 MiB"

nodes=$(jq --exit-status '.nodes | numbers' <"$folder/deployment.json")
faulty=$(jq --exit-status '.faulty | numbers' <"$folder/deployment.json")
services=(chain client)
for ((node = 0; node < nodes; node++)); do services+=("node-$node"); done
listed=$(grep -v '^ *#' <"$folder/cluster.toml" | grep -oE '"[^"]+:[0-9]+"' | tr -d '"') || true
[[ $listed == "$(printf '%s:7400\n' "${services[@]}")" ]] ||
    fail "$folder/cluster.toml must list chain:7400, client:7400, node-0:7400 and so on, as $here/addresses.txt does"

# files KIND FIELD NAME FILE...
files() {
    local file encoded
    printf -- '---\napiVersion: v1\nkind: %s\nmetadata:\n  name: %s\n' "$1" "$3"
    printf '  labels: { app.kubernetes.io/name: cito }\n%s:\n' "$2"
    for file in "${@:4}"; do
        [[ -r $file ]] || fail "cannot read $file"
        encoded=$(base64 <"$file" | tr -d '\n')
        printf '  %s: "%s"\n' "${file##*/}" "$encoded"
    done
}

objects() {
    set -e # A command substitution turns it off.
    local name role keys
    files ConfigMap binaryData cito-cluster "${public[@]}"
    files Secret data alt-da-token "$folder/keys/token"
    for name in "${services[@]}"; do
        role=${name%-*}
        keys=("$folder/keys/$name"/tls.{crt,key})
        if [[ $role == node ]]; then keys+=("$folder/keys/$name/vote.key"); fi
        if [[ $role == chain ]]; then keys+=("$seal"); fi
        files Secret data "$name-key" "${keys[@]}"
        echo ---
        sed -E -e '/^ *#/d' -e "s/ # only:.* $role( .*)?\$//" -e '/ # only:/d' \
            -e "s|@NAME@|$name|; s|@ROLE@|$role|; s|@STORAGE@|$storage|; s|@IMAGE@|$image|" "$here/service.yaml"
    done
    echo ---
    sed -e '/^ *#/d' -e "s/@QUORUM@/$((nodes - faulty))/" "$here/budget.yaml"
}

# All or nothing, so that kubectl never applies half a cluster.
rendered=$(objects)
printf '%s\n' "$rendered"
