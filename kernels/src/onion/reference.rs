//! OnionPIRv2 as plainly as it can be written. Every other back end must give these bytes.

use std::collections::BTreeMap;

use gpir_shared::params::{CONVERT, EXPAND, KEPT, LIMBS, SELECT};
use gpir_shared::ring::{Gadget, Limb, Ntt, Poly};
use gpir_shared::scheme::{Answer, Ciphertext, EvalKeys, Plaintext, Shape};

use crate::{Backend, Device, Error, Partial, Phases, Request, Shard, StagePlan, shard};

/// An RGSW encryption of one bit: a row for each digit of `a`, and one for each digit of `b`.
pub struct Rgsw {
    a_rows: Vec<Ciphertext<KEPT>>,
    b_rows: Vec<Ciphertext<KEPT>>,
}

/// Dcp, then the sum of each digit times its row.
fn gadget_product<const L: usize>(
    gadget: Gadget,
    poly: &Poly<Ntt, L>,
    rows: &[Ciphertext<L>],
) -> Ciphertext<L> {
    let digits = gadget.decompose(&poly.clone().intt()).into_iter().zip(rows);
    digits.fold(Ciphertext::zero(), |sum, (digit, row)| sum + &(row.clone() * &digit.ntt()))
}

/// Subs: substitutes the variable in the message, and switches back to the client's secret.
fn subs(ct: &Ciphertext<LIMBS>, stage: usize, keys: &EvalKeys) -> Ciphertext<LIMBS> {
    let switched = gadget_product(EXPAND[stage], &ct.a.substitute(stage), keys.evk(stage));
    Ciphertext { a: switched.a, b: switched.b + &ct.b.substitute(stage) }
}

/// Completes the leaves that hold a bit times each weight: -s · (b - a·s) = a·s² - b·s.
fn rgsw(leaves: &[Ciphertext<LIMBS>], keys: &EvalKeys) -> Rgsw {
    let a_row = |leaf: &Ciphertext<LIMBS>| {
        let product = gadget_product(CONVERT, &leaf.a, keys.square());
        Ciphertext { a: product.a + &leaf.b, b: product.b }.drop_limb()
    };
    Rgsw {
        a_rows: leaves.iter().map(a_row).collect(),
        b_rows: leaves.iter().map(Ciphertext::drop_limb).collect(),
    }
}

/// ExpandQuery: a ciphertext for each row, and an RGSW ciphertext for each ColTor stage.
pub fn expand_query(shape: Shape, request: Request<'_>) -> (Vec<Ciphertext<KEPT>>, Vec<Rgsw>) {
    let mut nodes = vec![request.query.ciphertext().clone()];
    for stage in 0..shape.expand_stages() {
        let shift = Poly::inverse_monomial(1 << stage);
        for j in 0..shape.expand_nodes(stage) {
            let image = subs(&nodes[j], stage, request.keys);
            nodes.push((nodes[j].clone() - &image) * &shift);
            nodes[j] = image + &nodes[j];
        }
    }
    let (rows, bits) = nodes.split_at(shape.rows());
    let bits = bits.chunks(SELECT.digits()).map(|leaves| rgsw(leaves, request.keys));
    (rows.iter().map(Ciphertext::drop_limb).collect(), bits.collect())
}

/// RowSel for one plane of one column, given its plaintexts and their rows.
pub fn row_sel<'a>(
    rows: &[Ciphertext<KEPT>],
    column: impl IntoIterator<Item = (usize, &'a Poly<Ntt, KEPT>)>,
) -> Ciphertext<KEPT> {
    let products = column.into_iter().map(|(row, plaintext)| rows[row].clone() * plaintext);
    products.fold(Ciphertext::zero(), |sum, product| sum + &product)
}

/// A node of ColTor: left + bit ⊡ (right - left).
pub fn col_tor(bit: &Rgsw, left: Ciphertext<KEPT>, right: Ciphertext<KEPT>) -> Ciphertext<KEPT> {
    let difference = right - &left;
    left + &gadget_product(SELECT, &difference.a, &bit.a_rows)
        + &gadget_product(SELECT, &difference.b, &bit.b_rows)
}

type Planes = Vec<Ciphertext<KEPT>>;

fn nodes(bits: &[Rgsw]) -> impl FnMut(usize, Planes, Planes) -> Planes {
    |stage, left, right| {
        left.into_iter().zip(right).map(|(l, r)| col_tor(&bits[stage], l, r)).collect()
    }
}

/// The plain back end. It is slow, and keeps no times.
pub struct Reference {
    shard: Shard,
    /// By column of the shard, plane and row.
    plaintexts: BTreeMap<(usize, usize, usize), Poly<Ntt, KEPT>>,
    bits: Vec<Vec<Rgsw>>,
}

impl Reference {
    /// An all-zero shard.
    pub fn new(shard: Shard) -> Self {
        Self { shard, plaintexts: BTreeMap::new(), bits: Vec::new() }
    }

    fn column(&self, rows: &[Ciphertext<KEPT>], column: usize) -> Planes {
        let plane = |plane| {
            let stored = self.plaintexts.range((column, plane, 0)..(column, plane + 1, 0));
            row_sel(rows, stored.map(|(&(_, _, row), plaintext)| (row, plaintext)))
        };
        (0..self.shard.shape().planes()).map(plane).collect()
    }
}

impl Backend for Reference {
    fn shard(&self) -> &Shard {
        &self.shard
    }

    fn store(&mut self, plaintexts: &[Plaintext]) -> Result<(), Error> {
        for plaintext in plaintexts {
            let (row, column) = self.shard.locate(plaintext)?;
            let encoded = Poly::from_signed(plaintext.coefficients()).ntt();
            self.plaintexts.insert((column, plaintext.plane(), row), encoded);
        }
        Ok(())
    }

    fn evaluate(&mut self, batch: &[Request<'_>]) -> Result<Vec<Vec<Partial>>, Error> {
        let (shape, mut partials) = (self.shard.shape(), Vec::new());
        self.bits.clear();
        for &request in batch {
            let (rows, bits) = expand_query(shape, request);
            let columns = self.shard.blocks_within(0).into_iter().enumerate();
            let mut columns = columns.map(|(i, block)| (block, self.column(&rows, i))).collect();
            let winners = self.shard.blocks().into_iter().map(|block| {
                let planes = shard::play(shape, block, &mut columns, &mut nodes(&bits))?;
                Ok(Partial { block, planes })
            });
            partials.push(winners.collect::<Result<_, Error>>()?);
            self.bits.push(bits);
        }
        Ok(partials)
    }

    fn merge(&mut self, partials: Vec<Vec<Partial>>) -> Result<Vec<Answer>, Error> {
        shard::check_batch(self.bits.len(), partials.len())?;
        let answer = |(partials, bits): (_, &Vec<Rgsw>)| {
            let planes = shard::merge(self.shard.shape(), partials, |p| p, &mut nodes(bits))?;
            Ok(Answer::compress(&planes))
        };
        partials.into_iter().zip(&self.bits).map(answer).collect()
    }

    fn phases(&self) -> Phases {
        Phases::default()
    }

    fn devices(&self) -> Vec<Device> {
        let bytes = (self.plaintexts.len() * KEPT * size_of::<Limb>()) as u64;
        let (name, columns) = ("reference".into(), self.shard.columns());
        vec![Device { name, columns, database_bytes: bytes, used_bytes: bytes, total_bytes: None }]
    }

    fn plan(&self, _: usize) -> Vec<StagePlan> {
        self.shard.plan(|_, _, _| "plain".into())
    }
}
