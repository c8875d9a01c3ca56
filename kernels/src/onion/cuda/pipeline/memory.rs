//! Every buffer that a device holds, and its size. All are allocated at the start.

use std::sync::Arc;

use cudarc::driver::{CudaContext, DriverError};
use gpir_shared::params::{KEPT, LIMBS, N, SELECT};
use gpir_shared::scheme::EvalKeys;

use crate::Shard;
use crate::cuda::gpu::{Gpu, RESERVED_BYTES};
use crate::cuda::options::{Options, Strategy};
use crate::cuda::stream::{Address, Buffer};
use crate::onion::cuda::kernels::constants::TABLES;
use crate::onion::cuda::kernels::shapes::{SQUARE, TILE_DEPTH};

/// Words in a polynomial of RowSel and ColTor, which is also the number of GEMMs.
pub(crate) const POLY: usize = KEPT * N;
/// Words in a ciphertext of RowSel and ColTor.
pub(crate) const CIPHERTEXT: usize = 2 * POLY;
/// Words in a ciphertext of ExpandQuery.
pub(crate) const FULL_CIPHERTEXT: usize = 2 * LIMBS * N;
pub(crate) const RGSW: usize = 2 * SELECT.digits() * CIPHERTEXT;
pub(crate) const KEYS: usize = EvalKeys::ROWS * FULL_CIPHERTEXT;

/// Most points in a chunk of pipelined RowSel.
pub(crate) const CHUNK: usize = 256;
/// Plaintexts that are encoded at once.
pub(crate) const STORE_RUN: usize = 256;
/// Words for the operation-level kernels: enough for any stage whose working set fits an L2 cache
/// of 128 MiB. A larger stage runs in slabs.
pub(crate) const SCRATCH: usize = (256 << 20) / 4;
/// Most queries that a device takes at once. RowSel gains nothing from more.
const MAX_PASS: usize = 64;

/// Most clients whose keys a device holds.
const MAX_KEY_SLOTS: usize = 1024;

/// Bytes left free for NCCL's buffers, which are largest over NVLink.
const NCCL_BYTES: u64 = 2 << 30;

/// The free memory that a GPU needs to hold `shard` and answer batches of `batch` queries, alone or
/// under [`Strategy::Shard`]. It includes [`RESERVED_BYTES`].
pub fn memory(shard: &Shard, batch: usize) -> crate::Memory {
    let options = Options { batch, ..Options::default() };
    let size = &Dimensions::of_devices(shard, 1, Strategy::Shard, &options)[0];
    let database = 4 * size.words(Area::Database) as u64;
    crate::Memory { database, working: size.needed() - database }
}

#[derive(Clone, Copy)]
pub(crate) enum Area {
    /// `[point]`, and within a point by [`Dimensions::place`].
    Database,
    Tables,
    Keys,
    /// Each query's key slot, or the place of each plaintext being stored.
    Indices,
    /// ExpandQuery's nodes: `[slot][query]`.
    Tree,
    /// Its leaves for RowSel: `[query][half][row]`.
    Rows,
    /// Its leaves for ColTor: `[query][stage]`.
    Bits,
    Transposed,
    Products,
    /// ColTor's nodes: `[column][plane][query]`.
    Columns,
    /// Partial answers being merged, laid out as columns.
    Stack,
    Fractions,
    Scratch,
}

impl Area {
    const ALL: [Self; 13] = [
        Self::Database,
        Self::Tables,
        Self::Keys,
        Self::Indices,
        Self::Tree,
        Self::Rows,
        Self::Bits,
        Self::Transposed,
        Self::Products,
        Self::Columns,
        Self::Stack,
        Self::Fractions,
        Self::Scratch,
    ];
}

/// The most that one device handles.
#[derive(Clone)]
pub(crate) struct Dimensions {
    pub(crate) shard: Shard,
    /// Queries in its RowSel and ColTor.
    pub(crate) batch: usize,
    /// Devices that share the expansion of those queries.
    pub(crate) expanders: usize,
    pub(crate) pipelining: bool,
    pub(crate) key_slots: usize,
}

impl Dimensions {
    /// Those of each of `count` devices that hold `shard` between them.
    pub(crate) fn of_devices(
        shard: &Shard,
        count: usize,
        strategy: Strategy,
        options: &Options,
    ) -> Vec<Self> {
        let (shards, batch) = match strategy {
            Strategy::Replicate => (vec![shard.clone(); count], options.batch.div_ceil(count)),
            Strategy::Shard | Strategy::AllGather => (shard.split(count), options.batch),
        };
        let batch = batch.clamp(1, MAX_PASS);
        let dimensions = |shard| Self {
            shard,
            batch,
            expanders: if strategy == Strategy::AllGather { count } else { 1 },
            pipelining: options.pipelining,
            // For the running pass and the next, wherever their queries go.
            key_slots: 2 * batch * if strategy == Strategy::Replicate { count } else { 1 },
        };
        shards.into_iter().map(dimensions).collect()
    }

    /// Gives an eighth of the memory that would stay free on the fullest GPU to more clients' keys.
    pub(crate) fn use_spare(sizes: &mut [Self], gpus: &[Gpu]) {
        let spare = |(size, gpu): (&Self, &Gpu)| gpu.free_bytes.saturating_sub(size.needed());
        let more = sizes.iter().zip(gpus).map(spare).min().unwrap_or(0) / 8 / (4 * KEYS as u64);
        for size in sizes {
            size.key_slots += MAX_KEY_SLOTS.saturating_sub(size.key_slots).min(more as usize);
        }
    }

    /// Where a plaintext lies among a point's residues: in slices as deep as a GEMM tile.
    pub(crate) fn place(&self, row: usize, column: usize, plane: usize) -> usize {
        let shape = self.shard.shape();
        let depth = TILE_DEPTH.min(shape.rows());
        (row / depth * self.width() + column * shape.planes() + plane) * depth + row % depth
    }

    /// n of the GEMMs.
    pub(crate) fn width(&self) -> usize {
        self.shard.columns().len() * self.shard.shape().planes()
    }

    /// Words from one point's products to the next's.
    pub(crate) fn pitch(&self, batch: usize) -> usize {
        (2 * batch * self.width()).next_multiple_of(SQUARE)
    }

    /// Words in one column's ciphertexts.
    pub(crate) fn column(&self, batch: usize) -> usize {
        self.shard.shape().planes() * batch * CIPHERTEXT
    }

    /// Words in a batch's answers, before they are packed.
    pub(crate) fn fractions(&self, batch: usize) -> usize {
        batch * self.shard.shape().planes() * 2 * N * 2
    }

    pub(crate) fn words(&self, area: Area) -> usize {
        let (shape, batch) = (self.shard.shape(), self.batch);
        let (stages, expanded) = (shape.coltor_stages(), batch.div_ceil(self.expanders));
        let points = if self.pipelining { KEPT * CHUNK } else { POLY };
        match area {
            Area::Database => POLY * self.width() * shape.rows(),
            Area::Tables => TABLES.len(),
            Area::Keys => self.key_slots * KEYS,
            Area::Indices => STORE_RUN.max(batch),
            Area::Tree => (shape.slots() + stages * SELECT.digits()) * expanded * FULL_CIPHERTEXT,
            Area::Rows => self.expanders * expanded * shape.rows() * CIPHERTEXT,
            Area::Bits => self.expanders * expanded * stages * RGSW,
            Area::Transposed => points * 2 * batch * shape.rows(),
            Area::Products => points * self.pitch(batch),
            Area::Columns => self.shard.columns().len() * self.column(batch),
            Area::Stack => (stages + 1) * self.column(batch),
            Area::Fractions => self.fractions(batch),
            Area::Scratch => SCRATCH,
        }
    }

    pub(crate) fn bytes(&self) -> u64 {
        Area::ALL.iter().map(|&area| 4 * self.words(area) as u64).sum()
    }

    /// The bytes that must be free.
    pub(crate) fn needed(&self) -> u64 {
        self.bytes() + RESERVED_BYTES + if self.expanders > 1 { NCCL_BYTES } else { 0 }
    }
}

/// A buffer for each [`Area`] that is not empty.
pub(crate) struct Memory(Vec<Option<Buffer>>);

impl Memory {
    pub(crate) fn new(context: &Arc<CudaContext>, size: &Dimensions) -> Result<Self, DriverError> {
        let allocate = |words| (words > 0).then(|| Buffer::new(context, words)).transpose();
        Area::ALL.iter().map(|&area| allocate(size.words(area))).collect::<Result<_, _>>().map(Self)
    }

    pub(crate) fn at(&self, area: Area) -> Address {
        self.0[area as usize].as_ref().map(|buffer| buffer.start).unwrap_or_default()
    }
}
