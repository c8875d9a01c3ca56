//! The interface that every back end of the one-shot protocol has.

use gpir_shared::one_shot::params::N;
use gpir_shared::one_shot::ring::Poly;
use gpir_shared::one_shot::{Answer, Query, Shape};
use rayon::prelude::*;

use super::packing::CHAIN_ROWS;
use super::{PACKING_ROWS, Packing, Shard};
use crate::{Device, Error};

/// Holds one shard of the byte matrix, all zeros at first, and multiplies batches of queries by it.
pub trait Backend: Send {
    fn shard(&self) -> &Shard;

    /// Puts records in place of the old ones, as far as they lie in this shard. Each is a number and
    /// its bytes, less any zeros that pad it. Of two for one place, the later wins.
    fn store(&mut self, records: &[(u64, &[u8])]) -> Result<(), Error>;

    /// Puts a packing of one of its bands in place of the old one.
    fn install(&mut self, packing: &Packing) -> Result<(), Error>;

    /// This shard's part of each answer.
    fn evaluate(&mut self, batch: &[&Query]) -> Result<Partial, Error>;

    /// Answers a batch, when the shard is the whole database.
    fn answer(&mut self, batch: &[&Query]) -> Result<Vec<Answer>, Error> {
        let partial = self.evaluate(batch)?;
        merge(self.shard().shape(), batch.len(), &[partial])
    }

    /// The processors in use. Their `columns` are bands.
    fn devices(&self) -> Vec<Device>;

    /// How the product runs for a batch of this size, in a few words.
    fn kernel(&self, batch: usize) -> String;

    /// The share of a GPU's memory bandwidth, on paper, that the last product reached.
    fn bandwidth_share(&self) -> Option<f64> {
        None
    }
}

/// One shard's terms of a batch's answers, not yet rounded. Those of all shards add up modulo q.
#[derive(Clone, PartialEq, Eq)]
pub struct Partial {
    pub first_band: usize,
    /// For each band. Zero unless the shard [`leads`](Shard::leads).
    pub a: Vec<Poly>,
    /// For each band, and within that for each query.
    pub b: Vec<Poly>,
}

impl Partial {
    /// All zeros, for a batch whose queries suit the shard.
    pub(super) fn zero(shard: &Shard, batch: &[&Query]) -> Result<Self, Error> {
        let (rows, bands) = (shard.shape().rows(), shard.bands());
        if let Some(query) = batch.iter().find(|query| query.selector().len() != rows) {
            return Err(Error::Mismatch(format!("{query:?} is not for {rows} rows")));
        }
        let (a, b) = (vec![[0; N]; bands.len()], vec![[0; N]; bands.len() * batch.len()]);
        Ok(Self { first_band: bands.start, a, b })
    }
}

/// Adds up the shards' parts of the answers to so many queries, and rounds them.
pub fn merge(shape: Shape, queries: usize, partials: &[Partial]) -> Result<Vec<Answer>, Error> {
    let bands = |partial: &Partial| partial.first_band..partial.first_band + partial.a.len();
    let fits = |p: &Partial| bands(p).end <= shape.bands() && p.b.len() == p.a.len() * queries;
    let covered = |band| partials.iter().any(|partial| bands(partial).contains(&band));
    if !partials.iter().all(fits) || !(0..shape.bands()).all(covered) {
        return Err(Error::Mismatch("the partial answers do not make up the batch's".into()));
    }
    let sum = |term: &dyn Fn(&Partial, usize) -> &Poly| {
        let mut sums = vec![[0; N]; shape.bands()];
        for partial in partials {
            for (index, sum) in sums[bands(partial)].iter_mut().enumerate() {
                add(sum, term(partial, index));
            }
        }
        sums
    };
    let a = sum(&|partial, band| &partial.a[band]);
    let answer = |query| Answer::compress(&a, &sum(&|p, band| &p.b[band * queries + query]));
    Ok((0..queries).into_par_iter().map(answer).collect())
}

pub(super) fn add(sum: &mut Poly, term: &[u32]) {
    sum.iter_mut().zip(term).for_each(|(sum, x)| *sum = sum.wrapping_add(*x));
}

/// Fills `words` with what a query multiplies the rows from `start` by. They lie in one block of
/// [`BLOCK_ROWS`](super::BLOCK_ROWS). Past the last row, they are zero.
pub fn vector(query: &Query, start: usize, words: &mut [u32]) {
    let keys = query.keys().as_flattened();
    let (source, shift) = match start {
        ..CHAIN_ROWS => (&keys[start..], 0),
        CHAIN_ROWS..PACKING_ROWS => (&keys[start - CHAIN_ROWS..], 8),
        _ => (query.selector().get(start - PACKING_ROWS..).unwrap_or_default(), 0),
    };
    let (real, padding) = words.split_at_mut(source.len().min(words.len()));
    real.iter_mut().zip(source).for_each(|(word, x)| *word = x << shift);
    padding.fill(0);
}
