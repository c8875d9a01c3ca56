//! Private lookups: the server and its command line.

mod abrupt;
mod backend;
mod bench;
#[cfg(feature = "cluster")]
mod cluster;
mod commands;
mod doctor;
mod engine;
mod http;
mod import;
mod limits;
mod memory;
mod pages;
mod protocol;
mod signals;
mod store;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use commands::{backup, build, delete, export, get, info, plan, put, serve};

/// Look things up in a server's database while the server learns nothing about what was asked.
#[derive(Parser)]
#[command(name = "gpir", version)]
#[command(after_help = "Exit status: 0 done, 1 a key was not found, 2 an error.")]
enum Command {
    /// Turn a table, a folder or a raw file into a database
    Build(build::Args),
    /// Serve a database, its lookup page and its dashboard
    Serve(Box<serve::Args>),
    /// Look up keys or indices privately
    Get(get::Args),
    /// Add or replace entries in a served database
    Put(put::Args),
    /// Remove entries from a served database
    Delete(delete::Args),
    /// Describe a database file
    Info(info::Args),
    /// Write a database's contents back out
    Export(export::Args),
    /// Make a checked copy of a database, even while it is being updated
    Backup(backup::Backup),
    /// Put a backup in a database's place
    Restore(backup::Restore),
    /// Work out the layout, memory and devices that a database size needs
    Plan(plan::Args),
    /// Time real lookups, here or against a running server
    Bench(bench::Args),
    /// Say which back ends work on this machine, and why not
    Doctor(doctor::Args),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

fn main() -> ExitCode {
    abrupt::survive_file_limit();
    abrupt::heed_in_container();
    let outcome = match Command::parse() {
        Command::Build(args) => build::run(args),
        Command::Serve(args) => serve::run(*args),
        Command::Get(args) => get::run(args),
        Command::Put(args) => put::run(args),
        Command::Delete(args) => delete::run(args),
        Command::Info(args) => info::run(args),
        Command::Export(args) => export::run(args),
        Command::Backup(args) => backup::backup(args),
        Command::Restore(args) => backup::restore(args),
        Command::Plan(args) => plan::run(args),
        Command::Bench(args) => bench::run(args),
        Command::Doctor(args) => doctor::run(args),
        Command::Completions { shell } => completions(shell),
    };
    outcome.unwrap_or_else(|error| {
        // Standard error may be closed too, and `eprintln!` would then panic.
        let _ = writeln!(io::stderr(), "error: {error:#}");
        ExitCode::from(2)
    })
}

fn completions(shell: clap_complete::Shell) -> anyhow::Result<ExitCode> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "gpir", &mut script);
    io::stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}
