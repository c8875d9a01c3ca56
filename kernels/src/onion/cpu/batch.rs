//! A batch's way through the three phases, and the buffers between them.

use std::ops::Range;
use std::time::{Duration, Instant};

use gpir_shared::scheme::{Answer, Shape};
use rayon::prelude::*;

use super::coltor::{self, to_ciphertext, to_column};
use super::database::Database;
use super::expand::expand_query;
use super::layout::{COLUMN_LEN, Column, PAIR_LEN, SELECTOR_LEN, Selector};
use super::rowsel::{QUERIES, SLOTS, row_sel};
use crate::cpu::memory::{Buffer, Threads};
use crate::cpu::simd::Vector;
use crate::{Block, Error, Partial, Phases, Request, Shard, shard};

/// One plane of one block, and its slots.
type Part = (usize, Block, Range<usize>);
/// For one query and plane, the winners of the blocks played so far.
type Winners = Vec<(Block, Box<Column>)>;

/// What is kept from batch to batch, so that only the largest so far allocates.
#[derive(Default)]
pub(super) struct Batch {
    pairs: Buffer,
    columns: Buffer,
    selectors: Buffer,
    /// Queries whose selectors are held.
    evaluated: usize,
    pub(super) phases: Phases,
}

fn timed<R>(total: &mut Duration, work: impl FnOnce() -> R) -> R {
    let start = Instant::now();
    let result = work();
    *total += start.elapsed();
    result
}

/// Selectors of one query.
fn selector_count(shape: Shape) -> usize {
    shape.slots() - shape.rows()
}

/// Groups all slots into as few RowSel products as hold whole blocks.
fn products(shard: &Shard, database: &Database) -> Vec<(Range<usize>, Vec<Part>)> {
    let (shape, blocks) = (shard.shape(), shard.blocks_within(SLOTS.ilog2() as usize));
    let mut products: Vec<(Range<usize>, Vec<Part>)> = Vec::new();
    for (plane, &block) in (0..shape.planes()).flat_map(|p| blocks.iter().map(move |b| (p, b))) {
        let columns = block.columns(shape);
        let first = database.slot(plane, columns.start - shard.columns().start);
        let part = (plane, block, first..first + columns.len());
        match products.last_mut() {
            Some((slots, parts)) if part.2.end - slots.start <= SLOTS => {
                slots.end = part.2.end;
                parts.push(part);
            }
            _ => products.push((part.2.clone(), vec![part])),
        }
    }
    products
}

impl Batch {
    /// Residues in the buffers after a batch of this size.
    pub(super) fn len(shard: &Shard, queries: usize) -> usize {
        let (shape, at_once) = (shard.shape(), Self::at_once(queries));
        let slots = SLOTS.min(shard.columns().len() * shape.planes());
        at_once * (shape.rows() / 2 * PAIR_LEN + slots * COLUMN_LEN)
            + queries * selector_count(shape) * SELECTOR_LEN
    }

    /// Residues in the buffers now.
    pub(super) fn allocated(&self) -> usize {
        self.pairs.len() + self.columns.len() + self.selectors.len()
    }

    /// A larger batch is cut into equal runs, each of which reads the database once.
    fn at_once(queries: usize) -> usize {
        queries.div_ceil(queries.div_ceil(QUERIES).max(1)).max(1)
    }

    pub(super) fn evaluate<V: Vector>(
        &mut self,
        threads: &Threads,
        shard: &Shard,
        database: &Database,
        batch: &[Request<'_>],
    ) -> Result<Vec<Vec<Partial>>, Error> {
        (self.evaluated, self.phases) = (0, Phases::default());
        let (shape, products, phases) =
            (shard.shape(), products(shard, database), &mut self.phases);
        let (count, at_once) = (selector_count(shape), Self::at_once(batch.len()));
        let mut rest = self.selectors.arrays(batch.len() * count)?;
        let mut partials = Vec::new();
        for requests in batch.chunks(at_once) {
            let take = |_| rest.split_off_mut(..count).unwrap_or_default();
            let mut selectors: Vec<&mut [Selector]> = requests.iter().map(take).collect();
            let pairs = self.pairs.arrays(requests.len() * database.pairs())?;
            timed(&mut phases.expand, || {
                let queries =
                    pairs.par_chunks_mut(database.pairs()).zip(&mut selectors).zip(requests);
                queries.for_each(|((pairs, selectors), &request)| {
                    expand_query::<V>(threads, shape, request, pairs, selectors);
                });
            });

            let mut winners = vec![vec![Winners::new(); shape.planes()]; requests.len()];
            for (slots, parts) in &products {
                let columns = self.columns.arrays(requests.len() * slots.len())?;
                timed(&mut phases.rowsel, || {
                    row_sel::<V>(threads, database, slots.clone(), pairs, columns)
                });
                timed(&mut phases.coltor, || {
                    let queries =
                        columns.par_chunks_mut(slots.len()).zip(&selectors).zip(&mut winners);
                    queries.for_each(|((columns, selectors), winners)| {
                        play_parts::<V>(threads, selectors, parts, columns, winners);
                    });
                });
            }
            let finish = |(winners, selectors): (_, &&mut [Selector])| {
                play_blocks::<V>(threads, shard, selectors, winners)
            };
            let finished = winners.into_par_iter().zip(&selectors).map(finish);
            partials.extend(timed(&mut phases.coltor, || finished.collect::<Result<Vec<_>, _>>())?);
        }
        self.evaluated = batch.len();
        Ok(partials)
    }

    pub(super) fn merge<V: Vector>(
        &mut self,
        threads: &Threads,
        shape: Shape,
        partials: Vec<Vec<Partial>>,
    ) -> Result<Vec<Answer>, Error> {
        shard::check_batch(self.evaluated, partials.len())?;
        let (all, count) = (self.selectors.as_chunks().0, selector_count(shape));
        let answer = |(query, partials)| {
            let selectors = &all[query * count..][..count];
            let load = |planes: Vec<_>| planes.iter().map(to_column).collect::<Vec<_>>();
            let winner = shard::merge(shape, partials, load, &mut |stage, mut left, right| {
                let planes = left.par_iter_mut().zip(&right);
                planes.for_each(|(left, right)| {
                    coltor::node::<V>(threads, selectors, stage, left, right)
                });
                left
            })?;
            Ok(coltor::compress::<V>(threads, &winner))
        };
        timed(&mut self.phases.coltor, || {
            partials.into_par_iter().enumerate().map(answer).collect()
        })
    }
}

/// Plays one query's tournament in each part of a product.
fn play_parts<V: Vector>(
    threads: &Threads,
    selectors: &[Selector],
    parts: &[Part],
    mut columns: &mut [Column],
    winners: &mut [Winners],
) {
    let take = |(_, _, slots): &Part| columns.split_off_mut(..slots.len()).unwrap_or_default();
    let mut blocks: Vec<_> = parts.iter().map(take).collect();
    blocks.par_iter_mut().for_each(|columns| coltor::tournament::<V>(threads, selectors, columns));
    for (&(plane, block, _), columns) in parts.iter().zip(blocks) {
        winners[plane].push((block, coltor::boxed(&columns[0])));
    }
}

/// Plays on from the parts' winners to those of the shard's blocks.
fn play_blocks<V: Vector>(
    threads: &Threads,
    shard: &Shard,
    selectors: &[Selector],
    mut winners: Vec<Winners>,
) -> Result<Vec<Partial>, Error> {
    let partial = |block| {
        let plane = |winners: &mut Winners| {
            let winner =
                shard::play(shard.shape(), block, winners, &mut |stage, mut left, right| {
                    coltor::node::<V>(threads, selectors, stage, &mut left, &right);
                    left
                })?;
            Ok(to_ciphertext(&winner))
        };
        Ok(Partial {
            block,
            planes: winners.par_iter_mut().map(plane).collect::<Result<_, Error>>()?,
        })
    };
    shard.blocks().into_iter().map(partial).collect()
}
