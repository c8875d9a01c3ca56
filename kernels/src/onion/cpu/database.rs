//! The encoded database, transposed in advance for RowSel.
//!
//! It is ordered by group, then by *slot*: one plane of one column. There it has a [`strip`].

use gpir_shared::params::{KEPT, N};
use gpir_shared::scheme::Plaintext;
use rayon::prelude::*;

use super::gadget::lanes;
use super::layout::{GROUPS, pair_of};
use super::modular::Modulus;
use super::ntt;
use super::scratch::Scratch;
use super::strip::{self, Line};
use crate::cpu::memory::{Buffer, Threads};
use crate::cpu::simd::{LINE, Vector, prefetch};
use crate::{Error, Shard};

/// Plaintexts that are transformed, and then transposed while they are in the last-level cache.
const RUN: usize = 256;
/// A transformed plaintext, and a line that spreads a run over the cache's sets.
const ENCODED_LEN: usize = KEPT * N + LINE;

pub(super) struct Database {
    residues: Buffer,
    staging: Buffer,
    rows: usize,
    columns: usize,
    slots: usize,
}

impl Database {
    /// Residues in the database of a shard.
    pub(super) fn len(shard: &Shard) -> u64 {
        let slots = shard.columns().len() * shard.shape().planes();
        (GROUPS * strip::len(shard.shape().rows() / 2)) as u64 * slots as u64
    }

    pub(super) fn new(shard: &Shard) -> Result<Self, Error> {
        let residues =
            Buffer::new(Self::len(shard).try_into().unwrap_or(usize::MAX), "the database")?;
        let (shape, columns) = (shard.shape(), shard.columns().len());
        Ok(Self {
            residues,
            staging: Buffer::default(),
            rows: shape.rows(),
            columns,
            slots: columns * shape.planes(),
        })
    }

    /// The slot of a plane and of a column, counted from the start of the shard.
    pub(super) fn slot(&self, plane: usize, column: usize) -> usize {
        plane * self.columns + column
    }

    pub(super) fn pairs(&self) -> usize {
        self.rows / 2
    }

    #[inline(always)]
    pub(super) fn strip(&self, group: usize, slot: usize) -> &[u32] {
        let len = strip::len(self.pairs());
        &self.residues[(group * self.slots + slot) * len..][..len]
    }

    /// Encodes plaintexts. If one is outside the shard, none is stored.
    pub(super) fn store<V: Vector>(
        &mut self,
        threads: &Threads,
        shard: &Shard,
        plaintexts: &[Plaintext],
    ) -> Result<(), Error> {
        let place = |plaintext: &Plaintext| {
            let (row, column) = shard.locate(plaintext)?;
            Ok((self.slot(plaintext.plane(), column), pair_of(row, self.rows)))
        };
        let places = plaintexts.iter().map(place).collect::<Result<Vec<_>, Error>>()?;
        // By place, so that each strip is written once. The sort is stable, so the later one wins.
        let mut order: Vec<_> = places.into_iter().zip(plaintexts).collect();
        order.sort_by_key(|&(place, _)| place);

        let strip_len = strip::len(self.pairs());
        let group_len = self.slots * strip_len;
        for run in order.chunks(RUN) {
            let encoded = self.staging.arrays::<ENCODED_LEN>(run.len())?;
            encoded.par_iter_mut().zip(run).for_each(|(encoded, (_, plaintext))| {
                threads.with_scratch(|scratch| encode::<V>(plaintext, scratch, encoded));
            });
            self.residues.par_chunks_mut(2 * group_len).enumerate().for_each(|(line, groups)| {
                let (even, odd) = groups.split_at_mut(group_len);
                let mut encoded = &*encoded;
                for strip in run.chunk_by(|a, b| a.0.0 == b.0.0) {
                    let at = strip[0].0.0 * strip_len;
                    let lines = encoded.iter().map(|points| &points[line * LINE..][..LINE]);
                    let rows = strip.iter().map(|((_, pair), _)| *pair).zip(lines);
                    let strips = [&mut even[at..at + strip_len], &mut odd[at..at + strip_len]];
                    threads.with_buffer(|buffer| {
                        interleave::<V>(rows, strips, buffer.as_chunks_mut().0)
                    });
                    encoded = &encoded[strip.len()..];
                }
            });
        }
        Ok(())
    }
}

/// The points of a plaintext, each as near zero as it can be.
fn encode<V: Vector>(
    plaintext: &Plaintext,
    Scratch { image, spare, .. }: Scratch<'_>,
    encoded: &mut [u32; ENCODED_LEN],
) {
    let coefficients = bytemuck::cast_slice(plaintext.coefficients());
    for (limb, points) in encoded.as_chunks_mut::<N>().0.iter_mut().enumerate() {
        V::enable(
            #[inline(always)]
            || {
                // The kept primes are so near 2^28 that any `i32` can be tightened.
                let m = Modulus::of(limb);
                for at in lanes::<V>() {
                    m.centre(m.tighten(V::load(coefficients, at))).store(image, at);
                }
            },
        );
        ntt::forward(
            limb,
            &[(image, [image; 2])],
            spare,
            #[inline(always)]
            |m: Modulus<V>, at, runs| {
                m.nearest(m.tighten(V::load(&runs[0], at % ntt::RUN))).store(points, at);
            },
        );
    }
}

/// Writes 16 points of some rows into the strips of their two groups.
fn interleave<'a, V: Vector>(
    rows: impl Iterator<Item = ((usize, usize), &'a [u32])> + Clone,
    strips: [&mut [u32]; 2],
    buffer: &mut [Line],
) {
    V::enable(
        #[inline(always)]
        move || {
            for (odd, strip) in strips.into_iter().enumerate() {
                strip::rewrite::<V>(
                    strip,
                    buffer,
                    #[inline(always)]
                    |lines| {
                        for ((pair, later), points) in rows.clone() {
                            prefetch(points.as_ptr().wrapping_add(LINE));
                            for lane in (0..LINE).step_by(V::LANES) {
                                let (x, old) = (V::load(points, lane), V::load(&lines[pair], lane));
                                let x = if odd == 1 { x.odd() } else { x };
                                let new =
                                    if later == 1 { old.evens(x) } else { x.evens(old.odd()) };
                                new.store(&mut lines[pair], lane);
                            }
                        }
                    },
                );
            }
        },
    );
}
