//! Sorts plaintexts by device and by place, for the device thread to store.

use std::collections::BTreeMap;

use gpir_shared::scheme::Plaintext;

use super::memory::{Dimensions, STORE_RUN};

/// Plaintexts for one device to encode.
#[derive(Default)]
pub(crate) struct Run {
    /// Where each lies among a point's residues. No two are the same.
    pub(crate) places: Vec<u32>,
    pub(crate) coefficients: Vec<u32>,
}

/// For each device, the plaintexts of its columns. They are sorted, so that whole columns are
/// written in whole lines; of two for one place, the later is kept.
pub(crate) fn runs(devices: &[Dimensions], plaintexts: &[Plaintext]) -> Vec<(usize, Run)> {
    let mut runs = Vec::new();
    for (device, size) in devices.iter().enumerate() {
        let (shard, mut placed) = (&size.shard, BTreeMap::new());
        for plaintext in plaintexts.iter().filter(|p| shard.records().contains(&p.record())) {
            if let Ok((row, column)) = shard.locate(plaintext) {
                placed.insert(size.place(row, column, plaintext.plane()) as u32, plaintext);
            }
        }
        for part in Vec::from_iter(placed).chunks(STORE_RUN) {
            let mut run = Run::default();
            for (place, plaintext) in part {
                run.places.push(*place);
                run.coefficients.extend_from_slice(bytemuck::cast_slice(plaintext.coefficients()));
            }
            runs.push((device, run));
        }
    }
    runs
}
