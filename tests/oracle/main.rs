//! The oracle's promises, one file a topic, against real sockets and the real binary. They are one
//! test program because each program would compile and link the gRPC stack again.

mod common;

mod attacks;
mod cluster;
mod durability;
mod formats;
mod network;
mod paper;
mod provision;
mod rollup;
mod run;
mod simulation;
mod storage;
mod votes;
