//! Whether there is memory for a new version: beside the served one, or in its place.

use std::collections::HashMap;

use anyhow::{Result, ensure};
use bytesize::ByteSize;
use gpir_kernels::Error;
use gpir_kernels::cuda::RESERVED_BYTES;
use gpir_shared::layout::Layout;
use gpir_shared::scheme::Mask;
use gpir_shared::wire::admin::Device;

use super::Engine;
use crate::backend::Processor::{Cpu, Cuda};
use crate::memory;
use crate::protocol::{Encoding, Survey};

pub(super) struct Versions {
    /// For each protocol: what is served, what is to be, and on which devices.
    protocols: Vec<(Encoding, Encoding, Vec<Device>)>,
    /// The main memory that is free, if that is known.
    free: Option<u64>,
    /// What a larger database must leave of it for requests.
    reserve: u64,
}

impl Engine {
    pub(super) fn versions(&self, layout: &Layout, mask: Mask) -> Result<Versions> {
        let pair = |(old, survey): &(Encoding, Survey)| {
            Ok((*old, Encoding::new(old.protocol(), layout, mask)?, survey.devices.clone()))
        };
        let protocols = self.survey.lock().iter().map(pair).collect::<Result<_>>()?;
        let free = memory::available();
        // The limits were set at the start, and other programs may have taken memory since.
        let reserve = self.keys.spare_bytes().min(free.unwrap_or_default() / 4);
        Ok(Versions { protocols, free, reserve })
    }
}

impl Versions {
    /// Refuses a second copy that would leave requests no main memory. Other ranks, and GPUs, speak
    /// for themselves when they are opened.
    pub(super) fn check_beside(&self, batch: usize) -> Result<()> {
        let own = |(_, new, devices): &(_, Encoding, Vec<Device>)| {
            let in_main_memory = devices.first()?.memory_total.is_none();
            in_main_memory.then(|| new.needs(Cpu, devices.len(), batch).memory.total())
        };
        let needed: u64 = self.protocols.iter().filter_map(own).sum();
        let free = self.free.unwrap_or(u64::MAX);
        let [size, reserve, left] = [needed, self.reserve, free].map(ByteSize);
        ensure!(
            needed == 0 || needed + self.reserve <= free,
            Error::Memory(format!(
                "the new version does not fit in main memory: it needs {size}, requests need \
                 {reserve}, and {left} is free"
            ))
        );
        Ok(())
    }

    /// Whether each device has room for the new version once the old one is gone.
    pub(super) fn fit_in_place(&self, batch: usize) -> bool {
        let (mut main_memory, mut grows, mut gpus) = (0, false, HashMap::new());
        for (old, new, devices) in &self.protocols {
            let count = devices.len();
            let needs = |encoding: &Encoding, processor, devices, batch| {
                encoding.needs(processor, devices, batch).memory.total() as i64
            };
            for (rank, device) in devices.iter().enumerate() {
                let Some(total) = device.memory_total else {
                    // A batch's buffers come free only as far as batches have allocated them.
                    let held = device.memory_used + old.needs(Cpu, count, 0).memory.working;
                    let [new, old] = [new, old].map(|encoding| needs(encoding, Cpu, count, batch));
                    main_memory += new - if rank == 0 { held as i64 } else { old };
                    grows |= new > old;
                    continue;
                };
                let shares = if device.columns == old.figures().columns { 1 } else { count };
                // As much again as must stay free is taken to be the driver's already.
                let room = total as i64 - 2 * RESERVED_BYTES as i64;
                let (room, grown) = gpus.entry((device.rank, &device.name)).or_insert((room, 0));
                *room -= device.memory_used as i64;
                *grown += needs(new, Cuda, shares, batch) - needs(old, Cuda, shares, batch);
            }
        }
        let reserve = if grows { self.reserve } else { 0 };
        main_memory + reserve as i64 <= self.free.unwrap_or_default() as i64
            && gpus.into_values().all(|(room, grown)| grown <= room.max(0))
    }
}

#[cfg(test)]
mod tests {
    use gpir_shared::wire::Protocol;

    use super::*;

    const FREE: u64 = 100 << 20;

    /// From one size to another, in MiB, with buffers allocated for a batch of `used`.
    fn versions(sizes: [u64; 2], used: usize, reserve: u64) -> Versions {
        let [old, new] = sizes.map(|size| {
            let layout = Layout::indexed(1024, size << 20).unwrap();
            Encoding::new(Protocol::Onion, &layout, Mask::new([0; 32])).unwrap()
        });
        let memory_used = old.needs(Cpu, 1, used).memory.total();
        let devices = vec![Device { memory_used, ..Device::default() }];
        Versions { protocols: vec![(old, new, devices)], reserve, free: Some(FREE) }
    }

    #[test]
    fn buffers_that_were_never_allocated_make_no_room() {
        assert!(versions([64, 64], 256, 0).fit_in_place(256));
        assert!(!versions([64, 64], 1, 0).fit_in_place(256));
    }

    #[test]
    fn a_new_version_leaves_requests_their_memory() {
        let fits = |sizes, reserve| {
            let versions = versions(sizes, 1, reserve);
            [versions.check_beside(1).is_ok(), versions.fit_in_place(1)]
        };
        assert_eq!(fits([1, 2], 0), [true, true]);
        assert_eq!(fits([1, 2], FREE), [false, false]);
        assert_eq!(fits([2, 2], FREE), [false, true]);
    }
}
