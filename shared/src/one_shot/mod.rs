//! The one-shot protocol: a lookup is one request that carries all it needs, and answering it is one
//! product of a byte matrix with a vector.

mod answer;
mod noise;
mod ntt;
pub mod params;
pub mod public;
mod query;
pub mod ring;
mod shape;

pub use answer::Answer;
pub use noise::Noise;
pub use ntt::Small;
pub use query::Query;
pub use shape::Shape;
