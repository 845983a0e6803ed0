//! The oracle's promises, one file a topic, against real sockets and the real binary. They are one
//! test program because each program would compile and link the gRPC stack again.

mod common;

mod attacks;
mod cluster;
mod durability;
mod evidence;
mod formats;
mod network;
mod paper;
mod plan;
mod provision;
mod rollup;
mod run;
mod seams;
mod simulation;
mod storage;
mod sweep;
mod votes;
