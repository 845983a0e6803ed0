#!/usr/bin/env bash
# Installs cito as a user would, and has it do its main job from an empty folder.
#
#   tests/install.sh package|git [STATIC_COPY]
#
# `package` installs what `cargo package` builds, and `git` the last commit by its file:// URL. Both
# use the dev profile in this checkout's target folder, so that the dependencies that the tests
# compiled serve again. With `package`, STATIC_COPY gets the same code linked statically.
set -euo pipefail

root=$(realpath "$(dirname "$0")/..")
target=$(realpath --canonicalize-missing "${CARGO_TARGET_DIR:-$root/target}")
work=$(mktemp -d)
cluster=
clean_up() {
    if [[ -n $cluster ]]; then kill "$cluster" && wait "$cluster"; fi || true
    rm -rf "$work"
}
trap clean_up EXIT

install=(cargo install --locked --debug --target-dir "$target" --root "$work")
case "$#:${1:-}" in
[12]:package)
    # Installing is the verification, so cargo need not build the package a second time.
    cargo package --locked --no-verify --allow-dirty --manifest-path "$root/Cargo.toml" --target-dir "$work/package"
    mkdir "$work/source"
    tar --extract --touch --strip-components 1 --directory "$work/source" --file "$work"/package/package/cito-*.crate
    "${install[@]}" --path "$work/source"
    if [[ $# -eq 2 ]]; then
        cargo rustc --locked --manifest-path "$work/source/Cargo.toml" --target-dir "$target" \
            --bin cito -- -C target-feature=+crt-static
        cp "$target/debug/cito" "$2"
    fi
    # The installed binary must need no file of its source.
    rm -r "$work/source"
    ;;
1:git) "${install[@]}" --git "file://$root" --rev "$(git -C "$root" rev-parse HEAD)" cito ;;
*)
    echo "usage: tests/install.sh package [STATIC_COPY] | git" >&2
    exit 2
    ;;
esac

mkdir "$work/empty"
cd "$work/empty"
unset "${!CITO_@}"
PATH=$work/bin:$PATH
cito --version
cito completions bash | bash -n
head -c 200000 /dev/urandom >block
cito run block --seed 1 --byzantine corrupt:33 --out copy
cmp block copy

# Below the range of ports that the kernel hands out.
cito init demo --nodes 4 --seed 1 --base-port $((10000 + RANDOM % 9000))
cito up demo 2>up.log &
cluster=$!
cito status --cluster demo --wait 60 || { cat up.log >&2 && exit 1; }
commitment=$(cito put block --cluster demo)
cito get "$commitment" --cluster demo | cmp - block
echo "install: 1 passed, 0 failed"
