//! What the binary, the tests, the benchmarks and the fuzzers use beyond the public API. Nothing
//! here is promised to stay.
//!
//! Each name is listed by itself, so that the compiler reports all other code that nothing calls.

pub mod base {
    pub use crate::base::{
        ByLayer, ByNode, Commitment, DeploymentDigest, Height, Layer, NodeId, NodeName, Position,
        Role, Sampler, SymbolHash, Thresholds, Tier, Time,
    };
    pub mod thresholds {
        pub use crate::base::thresholds::{Beta, ThresholdError};
    }
}

pub mod ldpc {
    pub use crate::ldpc::Matrix;
    pub mod code {
        pub use crate::ldpc::code::{CodeError, LayerCode};
    }
    pub mod peeling {
        pub use crate::ldpc::peeling::{Peeler, peel_lanes};
    }
}

pub mod design {
    pub mod alist {
        pub use crate::design::alist::{Fault, Part, parse, write};
    }
    pub mod certificate {
        pub use crate::design::certificate::{
            CertifiedCode, CodeCertificate, CodeCertificateError,
        };
    }
    pub mod cover {
        pub use crate::design::cover::{greedy, minimum};
    }
    pub mod cycles {
        pub use crate::design::cycles::{Cycle, girth, of_length};
    }
    pub mod de_peg {
        pub use crate::design::de_peg::CycleLimits;
    }
    pub mod matrix_file {
        pub use crate::design::matrix_file::{Orientation, Remark, read};
    }
    pub mod peg {
        pub use crate::design::peg::{BuildError, Size, build};
    }
    pub mod recipe {
        pub use crate::design::recipe::{Family, Recipe};
    }
    pub mod screening {
        pub use crate::design::screening::screen;
    }
    pub mod shipped {
        pub use crate::design::shipped::{Family, layers};
    }
    pub mod stopping_sets {
        pub use crate::design::stopping_sets::{
            Checkpoint, CheckpointError, Instructions, Mode, PARTS, Search, SearchError, enumerate,
            enumerate_within, is_minimal, sort,
        };
    }
}

pub mod coding {
    pub use crate::coding::{
        Bundle, BundleError, Claim, CodedBlock, Coding, Decoded, Decoder, Header,
        IncorrectCodingProof, Listing, Manifest, Origin, Picker, ProofError, Stall, Stock,
        SymbolId, Symbols, Verdict, Witness,
    };
    pub mod fingerprint {
        pub use crate::coding::fingerprint::{
            FingerprintCoding, RootedShards, RowForm, ShardedBlock, Sharding,
        };
    }
    pub mod cit {
        pub use crate::coding::cit::{Assignment, Progress, Shape, Tree, TreeCodes, TreeDecoder};
        pub mod assignment {
            pub use crate::coding::cit::assignment::{Draw, TierTerms};
        }
        pub mod hash {
            pub use crate::coding::cit::hash::{symbol, symbols};
        }
    }
}

pub mod protocol {
    pub use crate::protocol::{
        CallError, Cause, Certificate, CertificateError, Committee, CommitteeError, Deployment,
        DeploymentError, DeploymentFile, Deployments, HeaderError, Policy, Scheme, SecretKey,
        Signature, Statement, Tally, Timing, Vote,
    };
    pub mod chain_rules {
        pub use crate::protocol::chain_rules::{Entry, Head, Lookup, Record, Rejection, Verified};
    }
    pub mod epochs {
        pub use crate::protocol::epochs::{
            Approval, Card, MemberReport, Proposal, Readiness, Register, SignedReport, Submission,
        };
    }
    pub mod node_rules {
        pub use crate::protocol::node_rules::{Delivery, Intake, Refusal, check_deadline};
    }
    pub mod pages {
        pub use crate::protocol::pages::{
            Fact, LogEntry, Mark, PAGE_BYTES, Page, SealKey, SealedHead,
        };
    }
}

pub mod planner {
    pub use crate::planner::{Plan, PlanError, PlanRequest, RecheckError, TreePlan, recheck};
    pub mod bounds {
        pub use crate::planner::bounds::{
            MissBound, least, ln_all_lack, ln_by_symbol_sets, ln_coupon, ln_lemma_2, ln_sum,
            ln_with_replacement,
        };
    }
    pub mod certified_tree {
        pub use crate::planner::certified_tree::layer_mu;
    }
    pub mod cost {
        pub use crate::planner::cost::{Formula, Payload, ReedSolomon, floor};
    }
    pub mod exact {
        pub use crate::planner::exact::stalling_subset;
    }
    pub mod k_secure {
        pub use crate::planner::k_secure::holder_rule_breach;
    }
    pub mod lean {
        pub use crate::planner::lean::{Ensemble, LayerDesign, TreeDesign};
    }
    pub mod request {
        pub use crate::planner::request::Codes;
    }
    pub mod summary {
        pub use crate::planner::summary::summarise;
    }
}

pub mod store {
    pub use crate::store::{Change, Row, StoreError, Table};
    pub mod backup {
        pub use crate::store::backup::{Part, Sink, Source, WriteError};
    }
    pub mod chain_folder {
        pub use crate::store::chain_folder::ChainFolder;
    }
    pub mod disk {
        pub use crate::store::disk::{Disk, DiskFile, FileName, SegmentName, ShelfName};
    }
    pub mod log {
        pub use crate::store::log::{AppendError, ChainLog, ChainSink};
    }
    pub mod memory {
        pub use crate::store::memory::{MemoryDisk, MemoryTable};
    }
    pub mod node {
        pub use crate::store::node::{
            Holding, KeepError, NodeSink, NodeSource, NodeStore, ScrubCursor, Usage,
        };
    }
    pub mod node_folder {
        pub use crate::store::node_folder::NodeFolder;
    }
    pub mod quota {
        pub use crate::store::quota::Account;
    }
}

pub mod transport {
    pub use crate::transport::{Connector, Dial, Io, Limits, Meter, Peer};
    pub mod address {
        pub use crate::transport::address::{Address, Addresses};
    }
    pub mod admission {
        pub use crate::transport::admission::accept_tcp;
    }
    pub mod frames {
        pub use crate::transport::frames::{Frame, Frames, read_bundle, split};
    }
    pub mod pb {
        pub use crate::transport::pb::{
            ClientStatusRequest, ClientStatusResponse, FetchRequest, Frame, GetRequest,
            GetResponse, LogRequest, Offer, PutRequest, PutResponse, StoreRequest, SubmitRequest,
            chain_client, client_client, client_server, get_response, node_client, offer,
            store_request,
        };
    }
    pub mod server {
        pub use crate::transport::server::Host;
    }
    pub mod shaping {
        pub use crate::transport::shaping::{Network, Rate, RoundTrip};
    }
}

pub mod chain {
    pub use crate::chain::{
        Chain, ChainService, ChainSetup, ChainStatus, Clock, EpochStatus, Followed, Following,
        Recovery, RemoteChain,
    };
    pub mod listing {
        pub use crate::chain::listing::Lister;
    }
}

pub mod node {
    pub use crate::node::{
        Behaviour, FetchError, LogCopy, NodeService, NodeStatus, Offer, Pace, RemoteNode, Repaired,
        ScrubReport,
    };
}

pub mod client {
    pub use crate::client::{Client, Receipt};
    pub mod ledger {
        pub use crate::client::ledger::Sent;
    }
}

pub mod gateway {
    pub use crate::gateway::{Gateway, PutResult, RemoteGateway, Wait};
}

pub mod cluster {
    pub mod assembly {
        pub use crate::cluster::assembly::NodeAssembly;
    }
    pub mod audit {
        pub use crate::cluster::audit::{Auditor, Fault, Findings};
    }
    pub mod compose {
        pub use crate::cluster::compose::{COMPOSE_FILE, standalone};
    }
    pub mod epochs_file {
        pub use crate::cluster::epochs_file::{read_approval, read_proposal};
    }
    pub mod folder {
        pub use crate::cluster::folder::{Cluster, read_deployment};
    }
    pub mod keys {
        pub use crate::cluster::keys::{
            SEAL_KEY_FILE, create_key, create_seal_key, read_key, read_seal_key,
        };
    }
    pub mod options {
        pub use crate::cluster::options::PlanOptions;
    }
    pub mod repair {
        pub use crate::cluster::repair::{Repair, RepairError};
    }
}

pub mod adversary {
    pub use crate::adversary::{Byzantine, ClientMode, NodeMode};
    pub mod client {
        pub use crate::adversary::client::Attack;
    }
    pub mod equivocate {
        pub use crate::adversary::equivocate::Equivocation;
    }
    pub mod modes {
        pub use crate::adversary::modes::MiscodedSymbol;
    }
    pub mod node {
        pub use crate::adversary::node::{misbehaving, switchable};
    }
}

pub mod report {
    pub mod outcome {
        pub use crate::report::outcome::Outcome;
    }
    pub mod summary {
        pub use crate::report::summary::Report;
    }
}

pub mod lab {
    pub mod cluster {
        pub use crate::lab::cluster::{LocalCluster, seeded_deployment};
    }
    pub mod paper {
        pub mod sheet {
            pub use crate::lab::paper::sheet::{Cell, UNEXPLAINED};
        }
    }
    pub mod run {
        pub use crate::lab::run::Experiment;
    }
}

pub mod cli {
    pub use crate::cli::main;
}
