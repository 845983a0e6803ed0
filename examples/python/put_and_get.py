"""Puts a file into a running cluster without TLS, and gets it back. See README.md to run it.

It checks that the chain has the commitment and no proof against it, and that the same bytes come
back. It takes the client service's word that the commitment is of those bytes, and that they came
from the nodes: a lying service could name another block, and echo the file.
"""

import argparse
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

import grpc
from cito.v1.chain_pb2 import LookupRequest
from cito.v1.chain_pb2_grpc import ChainStub
from cito.v1.client_pb2 import GetRequest, GetResponse, PutRequest
from cito.v1.client_pb2_grpc import ClientStub

PIECE_BYTES = 1 << 20  # The most data that the service takes in one message.


def put_requests(block: bytes) -> Iterator[PutRequest]:
    yield PutRequest(length=len(block), answer_at_commit=True)
    for start in range(0, len(block), PIECE_BYTES):
        yield PutRequest(data=block[start : start + PIECE_BYTES])


def put_and_get(client: ClientStub, chain: ChainStub, block: bytes, timeout: float) -> None:
    put = client.Put(put_requests(block), timeout=timeout)
    if put.height == 0:
        sys.exit(f"error: the block was not committed: {put.reason}")

    record = chain.Lookup(LookupRequest(commitment=put.commitment), timeout=timeout)
    if record.height == 0:
        sys.exit("error: the client service reported a commit that the chain does not have")
    if record.invalid_at != 0:
        sys.exit(f"error: the chain marked the block invalid at height {record.invalid_at}")

    parts = list(client.Get(GetRequest(commitment=put.commitment), timeout=timeout))
    outcome = parts[0].outcome if parts else GetResponse.OUTCOME_UNSPECIFIED
    if outcome != GetResponse.OUTCOME_RETRIEVED:
        sys.exit(f"error: the get ended in {GetResponse.Outcome.Name(outcome)}")
    if b"".join(part.data for part in parts) != block:
        sys.exit("error: the block that came back differs from the file")

    print(f"commitment {put.commitment.hex()}\nheight {record.height}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cluster", type=Path, help="the folder that `cito init` made")
    parser.add_argument("file", type=Path, help="the block to put")
    parser.add_argument("--timeout", type=float, default=60, help="seconds for each call (60)")
    args = parser.parse_args()
    try:
        config = tomllib.loads((args.cluster / "cluster.toml").read_text(encoding="utf-8"))
        client_at, chain_at = config["addresses"]["client"], config["addresses"]["chain"]
        block = args.file.read_bytes()
    except OSError as error:
        sys.exit(f"error: cannot read {error.filename}: {error.strerror}")
    except (KeyError, ValueError) as error:
        sys.exit(f"error: {args.cluster / 'cluster.toml'} gives no addresses: {error}")
    if config.get("tls"):
        sys.exit("error: this cluster uses TLS, and the example does not")

    with grpc.insecure_channel(client_at) as client, grpc.insecure_channel(chain_at) as chain:
        try:
            put_and_get(ClientStub(client), ChainStub(chain), block, args.timeout)
        except grpc.RpcError as error:
            sys.exit(f"error: a call failed with {error.code().name}: {error.details()}")


if __name__ == "__main__":
    main()
