//! How several GPUs share the work: by the queries of a batch, and by the database's columns.

pub(crate) mod batch;
mod columns;
