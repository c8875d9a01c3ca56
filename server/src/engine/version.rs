//! A version of the database: as the next update builds on it, and as requests see it.

use axum::body::Bytes;
use gpir_shared::layout::Kind;
use gpir_shared::one_shot;
use gpir_shared::wire::{Epoch, Manifest, Offer, Protocol, admin};

use crate::store::Database;

/// The version in the file.
pub(super) struct Current {
    pub(super) database: Database,
    pub(super) manifest: Manifest,
}

/// The version that is being served.
pub(crate) struct Published {
    /// The manifest with the protocols in front of it.
    pub(crate) offer: Bytes,
    pub(crate) manifest: Bytes,
    pub(crate) epoch: Epoch,
    /// What a one-shot question must fit.
    pub(crate) matrix: Option<one_shot::Shape>,
    pub(crate) database: admin::Database,
    pub(crate) kind: Kind,
}

impl Current {
    pub(super) fn publish(&self, protocols: &[Protocol]) -> Published {
        let (database, mut manifest) = (&self.database, self.manifest.clone());
        let examples = database.examples().iter().map(String::as_str);
        manifest.describe(database.name(), database.entries(), examples);
        let (prefix, shape) = (Offer::prefix(protocols), manifest.shape());
        let offer = Bytes::from([&*prefix, &manifest.to_bytes()].concat());
        Published {
            manifest: offer.slice(prefix.len()..),
            offer,
            epoch: manifest.epoch(),
            matrix: one_shot::Shape::of(database.layout()).ok(),
            kind: database.layout().kind(),
            database: admin::Database {
                name: database.name().into(),
                version: database.version(),
                entries: database.entries(),
                fill: database.fill(),
                records: database.layout().records() as u64,
                record_bytes: shape.record_bytes() as u64,
                rows: shape.rows(),
                columns: shape.columns(),
            },
        }
    }
}
