//! OnionPIRv2: ExpandQuery, RowSel and ColTor. The crate's root has their public paths.

pub(crate) mod backend;
pub(crate) mod cpu;
pub(crate) mod cuda;
pub mod reference;
pub(crate) mod shard;
