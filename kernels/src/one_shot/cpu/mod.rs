//! The one-shot protocol on a CPU. [`matrix`] has a picture of how its data lies in memory.

mod kernel;
mod matrix;
mod product;

use gpir_shared::one_shot::Query;
use gpir_shared::one_shot::params::{CHAIN, N};
use gpir_shared::one_shot::ring::Poly;
use rayon::prelude::*;

use super::fft::{Products, Spectrum};
use super::{BLOCK_ROWS, Backend, Packing, Partial, Shard};
use crate::cpu::memory::{Buffer, Threads};
use crate::cpu::simd::{Vector, dispatch};
use crate::cpu::{Options, Simd};
use crate::{Device, Error, Memory};
use kernel::Kernel;
use matrix::Matrix;

/// What a [`Cpu`] needs to hold `shard` and answer batches of `batch` queries.
pub fn memory(shard: &Shard, batch: usize) -> Memory {
    let (bands, rows) = (shard.bands().len() as u64, (shard.blocks() * BLOCK_ROWS) as u64);
    let words = rows + bands * N as u64;
    Memory { database: bands * rows * N as u64, working: batch as u64 * words * 4 }
}

/// What a leading shard keeps of a band's packing, besides its rows.
#[derive(Clone)]
struct Join {
    a: Poly,
    spectra: Vec<Spectrum>,
}

/// A shard in main memory.
pub struct Cpu {
    shard: Shard,
    simd: Simd,
    kernel: Kernel,
    threads: Threads,
    matrix: Matrix,
    joins: Vec<Option<Join>>,
    operands: Buffer,
}

impl Cpu {
    /// An all-zero shard.
    pub fn new(shard: Shard, options: &Options) -> Result<Self, Error> {
        let simd = options.simd.unwrap_or_default();
        Ok(Self {
            simd,
            kernel: Kernel::best(simd),
            threads: Threads::new(options.threads)?,
            matrix: Matrix::new(shard.clone())?,
            joins: vec![None; shard.bands().len()],
            operands: Buffer::default(),
            shard,
        })
    }
}

impl Backend for Cpu {
    fn shard(&self) -> &Shard {
        &self.shard
    }

    fn store(&mut self, records: &[(u64, &[u8])]) -> Result<(), Error> {
        let Self { simd, threads, matrix, .. } = self;
        threads.pool.install(|| dispatch!(simd, V => matrix.store::<V>(records)))
    }

    fn install(&mut self, packing: &Packing) -> Result<(), Error> {
        let Self { shard, simd, threads, matrix, joins, .. } = self;
        let band = shard.band_of(packing)?;
        threads.pool.install(|| dispatch!(simd, V => matrix.install::<V>(band, packing)));
        if shard.leads() {
            let mut products = Products::new();
            let spectrum = |digit: &Poly| products.small(&digit.map(|x| x as i16)).clone();
            let spectra = packing.join().iter().map(spectrum).collect();
            joins[band] = Some(Join { a: *packing.a(), spectra });
        }
        Ok(())
    }

    fn evaluate(&mut self, batch: &[&Query]) -> Result<Partial, Error> {
        let Self { shard, simd, kernel, threads, matrix, joins, operands } = self;
        let mut partial = Partial::zero(shard, batch)?;
        for (a, join) in partial.a.iter_mut().zip(&*joins) {
            *a = join.as_ref().map_or([0; N], |join| join.a);
        }
        if !batch.is_empty() {
            let operands = operands.arrays(shard.blocks() * batch.len())?;
            threads.pool.install(|| {
                dispatch!(simd, V => add_joins::<V>(joins, batch, &mut partial.b));
                product::split(*kernel, shard, batch, operands);
                product::multiply(*kernel, matrix, operands, &mut partial.b);
            });
        }
        Ok(partial)
    }

    fn devices(&self) -> Vec<Device> {
        let database_bytes = memory(&self.shard, 0).database;
        vec![Device {
            name: self.threads.describe(self.simd),
            columns: self.shard.bands(),
            database_bytes,
            used_bytes: database_bytes + size_of_val(&*self.operands) as u64,
            total_bytes: None,
        }]
    }

    fn kernel(&self, _: usize) -> String {
        format!("byte product, {}", self.kernel.name())
    }
}

/// The join's key meets three polynomials a band. As rows, they would add 7% to the scan of 1 GiB.
fn add_joins<V: Vector>(joins: &[Option<Join>], batch: &[&Query], b: &mut [Poly]) {
    let mut by_query: Vec<Vec<_>> = batch.iter().map(|_| Vec::new()).collect();
    for (join, sums) in joins.iter().zip(b.chunks_exact_mut(batch.len())) {
        let Some(join) = join else { continue };
        by_query.iter_mut().zip(sums).for_each(|(terms, sum)| terms.push((join, sum)));
    }
    by_query.into_par_iter().zip(batch).for_each_init(Products::new, |products, (terms, query)| {
        let key: Vec<_> =
            query.keys()[CHAIN.digits()..].iter().map(|k| products.large(k)).collect();
        V::enable(
            #[inline(always)]
            || {
                for (join, sum) in terms {
                    for (digit, key) in join.spectra.iter().zip(&key) {
                        products.add_spectrum(digit, key);
                    }
                    products.finish(sum);
                }
            },
        );
    });
}
