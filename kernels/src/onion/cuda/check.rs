//! The check at start-up: the GPUs must give the CPU's answers to known queries.

use std::iter::successors;
use std::sync::{Arc, Mutex, PoisonError};

use gpir_shared::params::PRIMES;
use gpir_shared::scheme::{Answer, EvalKeys, Mask, Plaintext, Query, Shape};

use super::kernels::shapes::{TILE_DEPTH, Tile};
use super::kernels::{Gemm, Kernel, Queue};
use super::pipeline::memory::Dimensions;
use super::pipeline::{plaintexts, queries};
use super::split::batch::Replicas;
use crate::cuda::gpu::{Gpu, failed_check};
use crate::cuda::options::{KernelMode, Options, Strategy};
use crate::cuda::stream::{Buffer, Pinned};
use crate::reference::Reference;
use crate::{Backend, Error, Request, Shard};

/// A small database and its answers. Any residues serve as keys and queries: nothing is decrypted.
struct Known {
    shard: Shard,
    plaintexts: Vec<Plaintext>,
    keys: Arc<EvalKeys>,
    queries: Vec<Query>,
    answers: Vec<Answer>,
}

impl Known {
    /// With a column for each device, so that all take part.
    fn new(devices: usize, queries: u8) -> Result<Self, Error> {
        let (shape, mask) = (Shape::new(16, devices.max(2), 1)?, Mask::new([1; 32]));
        let records =
            (0..shape.capacity()).map(|record| Plaintext::split(shape, &mask, record, &[]));
        let mut known = Self {
            shard: Shard::whole(shape),
            plaintexts: records.collect::<Result<Vec<_>, _>>()?.concat(),
            keys: Arc::new(EvalKeys::new([2; 32], |_, a| a.clone() * a)),
            queries: (0..queries).map(|i| Query::new([3 + i; 32], |a| a.clone() * a)).collect(),
            answers: Vec::new(),
        };
        let mut reference = Reference::new(known.shard.clone());
        reference.store(&known.plaintexts)?;
        known.answers = reference.answer(&known.batch())?;
        Ok(known)
    }

    fn batch(&self) -> Vec<Request<'_>> {
        self.queries.iter().map(|query| Request { keys: &self.keys, query }).collect()
    }

    fn ask(&self, gpus: &[Gpu], strategy: Strategy, kernels: KernelMode) -> Result<(), Error> {
        let pipelining = kernels != KernelMode::Operation;
        let options =
            Options { kernels, pipelining, batch: self.queries.len(), ..Options::default() };
        let sizes = Dimensions::of_devices(&self.shard, gpus.len(), strategy, &options);
        let agrees = || {
            let mut replicas = Replicas::new(&self.shard, gpus, &sizes, strategy, kernels)?;
            replicas.store(&plaintexts::runs(&sizes, &self.plaintexts))?;
            Ok(replicas.answer(queries::jobs(&self.batch()))? == self.answers)
        };
        verdict(gpus, strategy, "the answer to a known query", agrees())
    }
}

/// The known query meets only the smallest GEMM tile. This runs each one on a product of full
/// depth, with ragged edges.
fn tiles_agree(gpu: &Gpu) -> Result<bool, Error> {
    let (m, n, k, q) = (66, 67, 256, u64::from(PRIMES[0].q()));
    let residues = |count, seed: u64| -> Vec<u32> {
        successors(Some(seed), |x| Some(x * 48271 % q)).take(count).map(|x| x as u32).collect()
    };
    let (a, b) = (residues(m * k, 1), residues(n * k, 2));
    let product = |at: usize| {
        let b = |i: usize| b[(i / TILE_DEPTH * n + at / m) * TILE_DEPTH + i % TILE_DEPTH];
        ((0..k).map(|i| u64::from(a[at % m * k + i]) * u64::from(b(i))).sum::<u64>() % q) as u32
    };
    let expected: Vec<u32> = (0..m * n).map(product).collect();

    let queue = Queue::open(gpu)?;
    let buffer = Buffer::new(queue.context(), a.len() + b.len() + m * n)?;
    let mut pinned = Pinned::new(&queue, m * n)?;
    let (queries, database) = (buffer.start, buffer.start + a.len());
    let [m32, n32, k32] = [m, n, k].map(|size| size as u32);
    let products = database + b.len();
    let gemm = Gemm { queries, database, products, m: m32, n: n32, k: k32, ..Gemm::default() };
    queue.upload(queries, &[&a[..], &b].concat())?;
    for tile in Tile::ALL {
        queue.zero(products, m * n)?;
        queue.launch(Kernel::Gemm(tile), tile.grid(m, n, 1), &gemm)?;
        pinned.download(products, m * n)?;
        if *pinned.words()? != expected {
            return Ok(false);
        }
    }
    Ok(true)
}

fn verdict(
    gpus: &[Gpu],
    strategy: Strategy,
    result: &str,
    agrees: Result<bool, Error>,
) -> Result<(), Error> {
    let problem = match agrees {
        Ok(true) => return Ok(()),
        Ok(false) => format!("{result} differs from the CPU's"),
        Err(Error::Device(problem)) => problem,
        Err(error) => return Err(error),
    };
    let who = match gpus {
        [gpu] => gpu.to_string(),
        _ => format!("{strategy} on {} GPUs", gpus.len()),
    };
    Err(failed_check(who, &problem))
}

/// Checks each GPU with every kernel, then the exchange between them. What has passed is
/// not checked again in this process.
pub(crate) fn check(gpus: &[Gpu], strategy: Strategy) -> Result<(), Error> {
    static PASSED: Mutex<Vec<(Vec<usize>, Strategy)>> = Mutex::new(Vec::new());
    let once = |gpus: &[Gpu], strategy, ask: &mut dyn FnMut() -> Result<(), Error>| {
        let subject = (gpus.iter().map(|gpu| gpu.ordinal).collect(), strategy);
        let passed = || PASSED.lock().unwrap_or_else(PoisonError::into_inner);
        if !passed().contains(&subject) {
            ask()?;
            passed().push(subject);
        }
        Ok(())
    };
    for gpu in gpus.chunks(1) {
        once(gpu, Strategy::Replicate, &mut || {
            let known = Known::new(1, 1)?;
            known.ask(gpu, Strategy::Replicate, KernelMode::Operation)?;
            known.ask(gpu, Strategy::Replicate, KernelMode::Stage)?;
            verdict(gpu, Strategy::Replicate, "a known matrix product", tiles_agree(&gpu[0]))
        })?;
    }
    if gpus.len() == 1 || strategy == Strategy::Replicate {
        return Ok(());
    }
    once(gpus, strategy, &mut || Known::new(gpus.len(), 2)?.ask(gpus, strategy, KernelMode::Hybrid))
}
