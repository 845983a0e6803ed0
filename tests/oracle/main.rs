//! The oracle's promises, one file a topic, against real sockets and the real binary. They are one
//! test program because each program would compile and link the gRPC stack again.

mod common;

mod answers;
mod attacks;
mod audit;
mod backup_parts;
mod backups;
mod blocks;
mod clock;
mod cluster;
mod damage;
mod durability;
mod equivocation;
mod evidence;
mod false_answers;
mod faulty_store;
mod fingerprint_commands;
mod formats;
mod healing;
mod load;
mod lost_log;
mod migration;
mod network;
mod node_sets;
mod paper;
mod plan;
mod promises;
mod provision;
mod repairs;
mod replay;
mod rollup;
mod run;
mod seal_key;
mod seams;
mod shaped_runs;
mod shards;
mod simulation;
mod stand_ins;
mod status;
mod storage;
mod sweep;
mod targets;
mod votes;
mod witnesses;
