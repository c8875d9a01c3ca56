//! The split of the byte matrix across devices or machines.

use std::ops::Range;

use gpir_shared::one_shot::Shape;
use gpir_shared::one_shot::params::N;
use gpir_shared::scheme::Invalid;

use super::{PACKING_ROWS, Packing};
use crate::Error;

/// A shard's rows start at a multiple of this.
pub const BLOCK_ROWS: usize = 1024;

/// A run of bands, and a run of their rows, which may be empty. Packing rows come first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shard {
    shape: Shape,
    bands: Range<usize>,
    rows: Range<usize>,
}

impl Shard {
    pub fn whole(shape: Shape) -> Self {
        Self { shape, bands: 0..shape.bands(), rows: 0..PACKING_ROWS + shape.rows() }
    }

    /// Divides it into runs of whole bands. Where parts outnumber bands, a band's rows are divided.
    pub fn split(&self, parts: usize) -> Vec<Self> {
        if parts <= self.bands.len() {
            let runs = divide(self.bands.clone(), parts);
            return runs.map(|bands| Self { bands, ..self.clone() }).collect();
        }
        let row = |block: usize| self.rows.end.min(self.rows.start + block * BLOCK_ROWS);
        let of_band = |(band, sharers): (usize, Range<usize>)| {
            divide(0..self.blocks(), sharers.len()).map(move |blocks| Self {
                shape: self.shape,
                bands: band..band + 1,
                rows: row(blocks.start)..row(blocks.end),
            })
        };
        self.bands().zip(divide(0..parts, self.bands.len())).flat_map(of_band).collect()
    }

    /// The shape of the whole database.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    pub fn bands(&self) -> Range<usize> {
        self.bands.clone()
    }

    /// Its rows of each band. A record's row `r` is row `PACKING_ROWS + r` here.
    pub fn rows(&self) -> Range<usize> {
        self.rows.clone()
    }

    /// Runs of [`BLOCK_ROWS`] in its rows. The last may be short.
    pub fn blocks(&self) -> usize {
        self.rows.len().div_ceil(BLOCK_ROWS)
    }

    /// Its packing rows. With none, it needs no [`Packer`](super::Packer).
    pub fn packing_rows(&self) -> Range<usize> {
        self.rows.start.min(PACKING_ROWS)..self.rows.end.min(PACKING_ROWS)
    }

    /// Whether it is the one shard of its bands that gives their `a` and the join's product.
    pub fn leads(&self) -> bool {
        self.rows.contains(&0)
    }

    /// A record's row, and which of its bytes lie in these bands. The first of them are in `band`.
    pub fn locate(&self, record: u64) -> Result<Place, Error> {
        let (row, slot) = self.shape.position(record)?;
        let own = self.shape.bands_of(slot);
        let [start, end] =
            [self.bands.start, self.bands.end].map(|at| at.clamp(own.start, own.end));
        Ok(Place { row, band: start, bytes: (start - own.start) * N..(end - own.start) * N })
    }

    /// Cuts a record into the bands that are here, whatever its row: each band's number, the row,
    /// and its bytes there, less any zeros that pad them.
    pub fn pieces<'a>(
        &self,
        record: u64,
        bytes: &'a [u8],
    ) -> Result<impl Iterator<Item = (usize, usize, &'a [u8])> + use<'a>, Error> {
        let (found, expected) = (bytes.len(), self.shape.record_bytes());
        if found > expected {
            return Err(Invalid::Length { what: "record", found, expected }.into());
        }
        let Place { row, band, bytes: range } = self.locate(record)?;
        let piece = move |start: usize| &bytes[start.min(found)..(start + N).min(found)];
        Ok((band..).zip(range.step_by(N)).map(move |(band, start)| (band, row, piece(start))))
    }

    /// The band of a packing, counted from this shard's first.
    pub fn band_of(&self, packing: &Packing) -> Result<usize, Error> {
        let band = packing.band();
        if !self.bands.contains(&band) {
            return Err(Error::Mismatch(format!("band {band} is not in {self:?}")));
        }
        Ok(band - self.bands.start)
    }
}

/// Where a record meets a shard's bands.
pub struct Place {
    pub row: usize,
    pub band: usize,
    pub bytes: Range<usize>,
}

/// Runs that differ in length by at most one, the longer ones first.
fn divide(all: Range<usize>, parts: usize) -> impl Iterator<Item = Range<usize>> {
    let edge =
        move |part: usize| all.start + all.len() / parts * part + part.min(all.len() % parts);
    (0..parts).map(move |part| edge(part)..edge(part + 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_split_of_a_split_covers_each_row_of_each_band_once() {
        let whole = Shard::whole(Shape::new(3001, 1, 1).unwrap());
        for (outer, inner) in (1..30).flat_map(|outer| [1, 3, 8, 40].map(|inner| (outer, inner))) {
            let shards: Vec<_> = whole.split(outer).iter().flat_map(|s| s.split(inner)).collect();
            assert_eq!(shards.len(), outer * inner);
            assert!(shards.iter().all(|s| s.rows.is_empty() || s.rows.start % BLOCK_ROWS == 0));
            for band in whole.bands() {
                let holders = || shards.iter().filter(|shard| shard.bands.contains(&band));
                assert!(holders().flat_map(Shard::rows).eq(whole.rows()));
                assert_eq!(holders().filter(|shard| shard.leads()).count(), 1);
            }
        }
    }
}
