//! The subcommands, each as its `Args` and a `run`.

pub(crate) mod backup;
mod budget;
pub(crate) mod build;
mod comparison;
pub(crate) mod delete;
pub(crate) mod export;
pub(crate) mod get;
pub(crate) mod info;
pub(crate) mod plan;
pub(crate) mod put;
mod remote;
pub(crate) mod serve;
mod terminal;
