//! The one-shot protocol: the packer and the CPU back end against the reference, and real noise.
#![cfg(test)]

mod answers;
mod data;
mod noise;
