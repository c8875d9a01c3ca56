//! The CUDA back end, on the stand-in driver. With `GPIR_TEST_GPU=1`, on this machine's GPUs.

#![allow(clippy::unwrap_used, clippy::expect_used)]

#[path = "../common/mod.rs"]
mod common;
#[allow(dead_code)]
#[path = "../one_shot/data.rs"]
mod data;
#[path = "../stand_in/mod.rs"]
mod stand_in;

mod answers;
mod compile;
mod faults;
mod keys;
mod libraries;
mod links;
mod machine;
mod one_shot;
mod placement;
mod races;
mod strictness;
mod traffic;
