//! A client against a server that sends whatever it likes.
#![cfg(test)]

mod connections;
mod damage;
mod manifests;
mod memory;
mod mock;
mod rounds;
mod schedule;
