//! The one-shot protocol in plain code. Every back end, and the packer, must give its bytes.

use std::collections::BTreeMap;

use gpir_shared::one_shot::params::{CHAIN, CHAIN_POWER, JOIN, JOIN_POWER, N};
use gpir_shared::one_shot::ring::{Gadget, Poly, substitute};
use gpir_shared::one_shot::{Query, Small, public};
use gpir_shared::scheme::Seed;

use super::backend::add;
use super::packing::{CHAIN_ROWS, lifts};
use super::{Backend, JOIN_ROWS, PACKING_ROWS, Packing, Partial, Shard, vector};
use crate::cpu::memory::Buffer;
use crate::{Device, Error};

/// A polynomial over the integers.
type Integers = Vec<i64>;

/// For each column j of a band, h\[j\] such that the column times a·s is the constant term of h\[j\]·s.
pub fn hint(rows: &[[u8; N]]) -> Vec<Poly> {
    let of_column = |j: usize| {
        let mut h = [0; N];
        for (block, rows) in rows.chunks(N).enumerate() {
            let column = std::array::from_fn(|i| rows.get(i).map_or(0, |row| row[j] as i8 as u32));
            add(&mut h, &dot(&[substitute(&column, JOIN_POWER)], &[public::a(block)]));
        }
        h
    };
    (0..N).map(of_column).collect()
}

/// The packing of a band with this hint.
pub fn pack(band: usize, hint: &[Poly], seed: &Seed) -> Result<Packing, Error> {
    // The N constant terms, as one polynomial, are the sum over odd g of (part(g)·s)(X^g).
    let lifted = hint.iter().zip(lifts(seed, band)).enumerate().map(|(j, (h, bits))| {
        let lift = |i: usize| i64::from(h[i]) + (i64::from(bits[i / 32] >> (i % 32) & 1) << 32);
        shift(&(0..N).map(lift).collect(), j)
    });
    let sums = transform(lifted.collect());
    let part = |g: usize| -> Poly {
        let sum = &sums[power(g, N - 1) / 2];
        std::array::from_fn(|i| (sum[i] + N as i64 / 2).div_euclid(N as i64) as u32)
    };

    // Two chains of key switches fold that sum up. They leave the digits that the keys will meet.
    let (w, mut digits) = (public::w(), vec![vec![vec![0; N]; N]; CHAIN.digits()]);
    let [mut a, other] = [1, JOIN_POWER].map(|sign| {
        let g = |step: usize| sign * power(CHAIN_POWER, step) % (2 * N);
        (0..N / 2 - 1).rev().map(g).fold(part(g(N / 2 - 1)), |total, g| {
            let step = negated_digits(CHAIN, &substitute(&total, CHAIN_POWER));
            for (digits, digit) in digits.iter_mut().zip(&step) {
                digits[g / 2] = substitute(digit, g).map(|x| i64::from(x as i32)).into();
            }
            let mut total = part(g);
            add(&mut total, &dot(&step, &w));
            total
        })
    });
    let join = negated_digits(JOIN, &substitute(&other, JOIN_POWER));
    add(&mut a, &dot(&join, &w[CHAIN.digits()..]));

    let rows = digits.into_iter().flat_map(|digit| transform(digit).into_iter().enumerate());
    let narrow = |x: i64| x.clamp(i16::MIN.into(), i16::MAX.into()) as i16;
    let entries: Vec<_> = rows.flat_map(|(i, row)| shift(&row, i)).map(narrow).collect();
    let mut chain = Buffer::new(entries.len() / 2, "a packing")?;
    bytemuck::cast_slice_mut(&mut chain).copy_from_slice(&entries);
    Packing::new(band, a, chain, join)
}

/// g^exponent modulo 2N.
fn power(g: usize, exponent: usize) -> usize {
    (0..exponent).fold(1, |x, _| x * g % (2 * N))
}

/// f·X^by.
fn shift(f: &Integers, by: usize) -> Integers {
    let from = (0..N).map(|i| (i + 2 * N - by) % (2 * N));
    from.map(|from| if from < N { f[from] } else { -f[from - N] }).collect()
}

/// out\[i\] is the sum of fs\[t\]·X^(2N·i·t / len): an FFT whose roots are shifts, so it only adds.
fn transform(fs: Vec<Integers>) -> Vec<Integers> {
    let len = fs.len();
    if len == 1 {
        return fs;
    }
    let [even, odd] =
        [0, 1].map(|first| transform(fs[first..].iter().step_by(2).cloned().collect()));
    let out = |i: usize| {
        let odd = shift(&odd[i % (len / 2)], 2 * N / len * i);
        even[i % (len / 2)].iter().zip(odd).map(|(x, y)| x + y).collect()
    };
    (0..len).map(out).collect()
}

/// A key switch subtracts its digits' products, so they are kept with that sign.
fn negated_digits<const DIGITS: usize>(gadget: Gadget<DIGITS>, f: &Poly) -> [Poly; DIGITS] {
    std::array::from_fn(|digit| f.map(|x| -gadget.decompose(x)[digit] as u32))
}

/// The sum of the ring products of small and large polynomials, pair by pair.
fn dot(small: &[Poly], large: &[Poly]) -> Poly {
    let mut sum = [0; N];
    for (small, large) in small.iter().zip(large) {
        let mut product = [*large];
        Small::new(small).multiply(&mut product);
        add(&mut sum, &product[0]);
    }
    sum
}

/// A shard as plain rows.
pub struct Reference {
    shard: Shard,
    /// By band and row. Those that are missing are zero.
    rows: BTreeMap<(usize, usize), Vec<u8>>,
    /// For each band that it leads, `a` and the join's rows.
    joins: BTreeMap<usize, (Poly, Vec<[u8; N]>)>,
}

impl Reference {
    pub fn new(shard: Shard) -> Self {
        Self { shard, rows: BTreeMap::new(), joins: BTreeMap::new() }
    }

    /// b = selector·D + keys·P, for one band.
    fn product(&self, band: usize, query: &Query) -> Poly {
        let mut b: Poly = [0; N];
        let mut add_row = |word: u32, row: &[u8]| {
            let term = |&byte| word.wrapping_mul(byte as i8 as u32);
            b.iter_mut().zip(row.iter().map(term)).for_each(|(b, x)| *b = b.wrapping_add(x));
        };
        for row in self.shard.rows() {
            let mut word = [0];
            vector(query, row, &mut word);
            add_row(word[0], self.rows.get(&(band, row)).map_or(&[], Vec::as_slice));
        }
        if let Some((_, rows)) = self.joins.get(&band) {
            let key = &query.keys().as_flattened()[CHAIN_ROWS..];
            key.iter().zip(rows).for_each(|(&word, row)| add_row(word, row));
        }
        b
    }
}

impl Backend for Reference {
    fn shard(&self) -> &Shard {
        &self.shard
    }

    fn store(&mut self, records: &[(u64, &[u8])]) -> Result<(), Error> {
        for &(record, bytes) in records {
            for (band, row, bytes) in self.shard.pieces(record, bytes)? {
                self.rows.insert((band, PACKING_ROWS + row), bytes.into());
            }
        }
        Ok(())
    }

    fn install(&mut self, packing: &Packing) -> Result<(), Error> {
        self.shard.band_of(packing)?;
        for row in self.shard.packing_rows() {
            self.rows.insert((packing.band(), row), packing.bytes::<N>(row, 0).into());
        }
        if self.shard.leads() {
            let rows = (0..JOIN_ROWS).map(|row| packing.join_row(row)).collect();
            self.joins.insert(packing.band(), (*packing.a(), rows));
        }
        Ok(())
    }

    fn evaluate(&mut self, batch: &[&Query]) -> Result<Partial, Error> {
        let mut partial = Partial::zero(&self.shard, batch)?;
        for (index, band) in self.shard.bands().enumerate() {
            partial.a[index] = self.joins.get(&band).map_or([0; N], |(a, _)| *a);
            for (b, query) in partial.b[index * batch.len()..].iter_mut().zip(batch) {
                *b = self.product(band, query);
            }
        }
        Ok(partial)
    }

    fn devices(&self) -> Vec<Device> {
        let bytes = self.rows.values().map(|row| row.len() as u64).sum();
        let (name, columns) = ("reference".into(), self.shard.bands());
        vec![Device { name, columns, database_bytes: bytes, used_bytes: bytes, total_bytes: None }]
    }

    fn kernel(&self, _: usize) -> String {
        "reference".into()
    }
}
