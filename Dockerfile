# A static cito and nothing else, run as non-root. There are two ways in:
#
#   docker build -t cito:local .
#       compiles in RUST_IMAGE.
#   docker build -t cito:local --target prebuilt -f Dockerfile DIR
#       takes DIR, which holds only a `cito` that the `cargo rustc` command below built on the host.

ARG RUST_IMAGE=rust:1.95-bookworm

# A new volume takes its owner from the image's folder at its mount point, so these folders let
# every container write without root. WORKDIR makes them, because this stage has no shell.
FROM scratch AS folders
WORKDIR /folders/cluster
WORKDIR /folders/data
WORKDIR /folders/key
WORKDIR /folders/keys/chain
WORKDIR /folders/keys/node-0
WORKDIR /folders/keys/node-1
WORKDIR /folders/keys/node-2
WORKDIR /folders/keys/node-3
WORKDIR /folders/keys/node-4
WORKDIR /folders/keys/node-5
WORKDIR /folders/keys/node-6
WORKDIR /folders/keys/node-7
WORKDIR /folders/keys/node-8
WORKDIR /folders/keys/node-9
WORKDIR /folders/keys/node-10
WORKDIR /folders/keys/node-11
WORKDIR /folders/keys/node-12
WORKDIR /folders/keys/node-13
WORKDIR /folders/keys/node-14
WORKDIR /folders/keys/node-15

FROM scratch AS runtime
COPY --from=folders --chown=65532:65532 /folders /
ENV PATH=/usr/local/bin CITO_CLUSTER=/cluster
USER 65532:65532
ENTRYPOINT ["cito"]

# The classic builder runs every stage above its target. So this one comes before the Rust stage,
# and names no file that a fresh clone lacks.
FROM runtime AS prebuilt
COPY . /usr/local/bin/

FROM ${RUST_IMAGE} AS build
WORKDIR /source
COPY . .
# The flag is for the last crate alone: procedural macros cannot be linked statically.
RUN cargo rustc --locked --release --bin cito -- -C target-feature=+crt-static

FROM runtime
COPY --from=build /source/target/release/cito /usr/local/bin/cito
