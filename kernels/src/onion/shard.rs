//! The split of a database's columns across devices or machines.

use std::ops::Range;

use gpir_shared::params::KEPT;
use gpir_shared::scheme::{Ciphertext, Plaintext, Shape};

use crate::{Error, StagePlan};

/// A subtree of ColTor: the columns from `index << stages` that its first `stages` stages join.
/// The last block may be cut short by the end of the database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    stages: usize,
    index: usize,
}

impl Block {
    /// ColTor stages within the block.
    pub fn stages(self) -> usize {
        self.stages
    }

    /// Its columns.
    pub fn columns(self, shape: Shape) -> Range<usize> {
        self.index << self.stages..((self.index + 1) << self.stages).min(shape.columns())
    }

    /// Its left half and, unless the database ends first, its right half. `None` for one column.
    pub(crate) fn halves(self, shape: Shape) -> Option<(Self, Option<Self>)> {
        let stages = self.stages.checked_sub(1)?;
        let [left, right] = [0, 1].map(|side| Self { stages, index: 2 * self.index + side });
        Some((left, (right.index << stages < shape.columns()).then_some(right)))
    }

    fn root(shape: Shape) -> Self {
        Self { stages: shape.coltor_stages(), index: 0 }
    }
}

/// The winner of one block's tournament, for one query.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Partial {
    /// The block.
    pub block: Block,
    /// A ciphertext for each plane.
    pub planes: Vec<Ciphertext<KEPT>>,
}

/// A run of columns, perhaps empty, of a database.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shard {
    shape: Shape,
    columns: Range<usize>,
}

impl Shard {
    /// All columns.
    pub fn whole(shape: Shape) -> Self {
        Self { shape, columns: 0..shape.columns() }
    }

    /// Divides this shard into `parts` that differ by at most one column, the larger ones first.
    pub fn split(&self, parts: usize) -> Vec<Self> {
        let (start, count) = (self.columns.start, self.columns.len());
        let edge = |part: usize| start + count / parts * part + part.min(count % parts);
        (0..parts).map(|i| Self { shape: self.shape, columns: edge(i)..edge(i + 1) }).collect()
    }

    /// The shape of the whole database.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// Its columns.
    pub fn columns(&self) -> Range<usize> {
        self.columns.clone()
    }

    /// The record numbers in its columns. The last column may have room for more than there are.
    pub fn records(&self) -> Range<u64> {
        let rows = self.shape.rows() as u64;
        self.columns.start as u64 * rows..self.columns.end as u64 * rows
    }

    /// The fewest aligned blocks that make up its columns, from left to right.
    pub fn blocks(&self) -> Vec<Block> {
        self.blocks_within(self.shape.coltor_stages())
    }

    /// The same with no block of more than `stages` stages.
    pub(crate) fn blocks_within(&self, stages: usize) -> Vec<Block> {
        let (mut blocks, mut pending) = (Vec::new(), vec![Block::root(self.shape)]);
        while let Some(block) = pending.pop() {
            let columns = block.columns(self.shape);
            let inside = columns.start.max(self.columns.start)..columns.end.min(self.columns.end);
            if inside == columns && block.stages <= stages {
                blocks.push(block);
            } else if let Some((left, right)) = block.halves(self.shape)
                && !inside.is_empty()
            {
                pending.extend(right.into_iter().chain([left]));
            }
        }
        blocks
    }

    /// A plaintext's row, and its column counted from the start of this shard.
    pub(crate) fn locate(&self, plaintext: &Plaintext) -> Result<(usize, usize), Error> {
        let (record, plane) = (plaintext.record(), plaintext.plane());
        let (row, column) = self.shape.position(record)?;
        if !self.columns.contains(&column) || plane >= self.shape.planes() {
            return Err(Error::Mismatch(format!(
                "plane {plane} of record {record} is not in {self:?}"
            )));
        }
        Ok((row, column - self.columns.start))
    }

    /// The stages of all three phases on this shard, each run by `kernel(phase, stage, nodes)`.
    pub(crate) fn plan(&self, kernel: impl Fn(&str, usize, usize) -> String) -> Vec<StagePlan> {
        let (shape, columns) = (self.shape, self.columns.len());
        let expand = (0..shape.expand_stages()).map(|t| ("ExpandQuery", t, shape.expand_nodes(t)));
        let coltor = (0..shape.coltor_stages())
            .map(|t| ("ColTor", t, columns.div_ceil(1 << t) / 2 * shape.planes()));
        (expand.chain([("RowSel", 0, columns)]).chain(coltor))
            .map(|(phase, stage, nodes)| StagePlan {
                phase,
                stage,
                nodes,
                kernel: kernel(phase, stage, nodes),
            })
            .collect()
    }
}

/// Plays out `block`'s tournament from the winners of its parts, which it takes out of `parts`.
/// `node(stage, left, right)` is one ColTor node; a winner with no rival moves up unchanged.
pub(crate) fn play<T>(
    shape: Shape,
    block: Block,
    parts: &mut Vec<(Block, T)>,
    node: &mut impl FnMut(usize, T, T) -> T,
) -> Result<T, Error> {
    if let Some(found) = parts.iter().position(|(part, _)| *part == block) {
        return Ok(parts.swap_remove(found).1);
    }
    let missing = || Error::Mismatch(format!("no partial answer covers column {}", block.index));
    let (left, right) = block.halves(shape).ok_or_else(missing)?;
    let winner = play(shape, left, parts, node)?;
    let Some(right) = right else { return Ok(winner) };
    let rival = play(shape, right, parts, node)?;
    Ok(node(left.stages, winner, rival))
}

/// Plays out the whole tournament of one query from partial answers that cover each column once.
pub(crate) fn merge<T>(
    shape: Shape,
    partials: Vec<Partial>,
    load: impl Fn(Vec<Ciphertext<KEPT>>) -> T,
    node: &mut impl FnMut(usize, T, T) -> T,
) -> Result<T, Error> {
    if partials.iter().any(|partial| partial.planes.len() != shape.planes()) {
        return Err(Error::Mismatch("a partial answer has the wrong number of planes".into()));
    }
    let mut parts = partials.into_iter().map(|p| (p.block, load(p.planes))).collect();
    let winner = play(shape, Block::root(shape), &mut parts, node)?;
    if !parts.is_empty() {
        return Err(Error::Mismatch("partial answers overlap".into()));
    }
    Ok(winner)
}

/// Checks that `merge` got partial answers for as many queries as were evaluated.
pub(crate) fn check_batch(evaluated: usize, merged: usize) -> Result<(), Error> {
    if evaluated == merged {
        return Ok(());
    }
    Err(Error::Mismatch(format!("{merged} queries to merge, but {evaluated} were evaluated")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_blocks_of_any_split_cover_each_column_once() {
        for (columns, parts) in (1..70).flat_map(|c| (1..8).map(move |p| (c, p))) {
            let shape = Shape::new(16, columns, 1).unwrap();
            assert_eq!(Shard::whole(shape).blocks(), [Block::root(shape)]);
            let shards = Shard::whole(shape).split(parts);
            assert!(shards.iter().all(|s| s.columns.len().abs_diff(columns / parts) <= 1));
            let blocks = shards.iter().flat_map(Shard::blocks);
            assert!(blocks.flat_map(|block| block.columns(shape)).eq(0..columns));
        }
    }

    #[test]
    fn merging_refuses_gaps_and_overlaps() {
        let whole = Shard::whole(Shape::new(16, 5, 1).unwrap());
        let count = |blocks: &[Block]| {
            let partial = |&block| Partial { block, planes: vec![Ciphertext::zero()] };
            merge(whole.shape, blocks.iter().map(partial).collect(), |_| 1, &mut |_, a, b| a + b)
        };
        let blocks = whole.blocks_within(1);
        assert_eq!(count(&blocks), Ok(3));
        assert_eq!(
            count(&blocks[1..]).unwrap_err().to_string(),
            "no partial answer covers column 0"
        );
        assert!(count(&[&blocks[..], &blocks[..1]].concat()).is_err());
    }
}
