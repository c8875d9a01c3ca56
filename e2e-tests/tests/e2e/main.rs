//! Every end-to-end test, in one binary so that it is linked once.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod backup;
mod bench;
mod browser;
mod changes;
mod cluster;
mod export;
mod get;
mod gpu;
mod growth;
mod harness;
mod import;
mod limits;
mod lookup;
mod npm;
mod one_shot;
mod peers;
mod routes;
mod signals;
mod size;
mod storage;
mod updates;
