//! OnionPIRv2: its parameters, its ring and its values. The crate's root has their public paths.

pub mod params;
pub mod ring;
pub mod scheme;
