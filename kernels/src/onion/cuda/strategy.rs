//! Picks how the GPUs share the work, and says why.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use super::check::check;
use super::pipeline::memory::{Area, Dimensions};
use crate::cuda::gpu::{Gpu, gpus};
use crate::cuda::options::{Options, Strategy};
use crate::cuda::{links, nccl};
use crate::{Error, Shard};

/// Below this many bytes of records ExpandQuery is most of the work, and an all-gather would move
/// more than splitting the columns saves.
const SMALL: u64 = 1 << 30;

/// The GPUs, a strategy that fits them and passes the self-check, and the reason for it.
pub(crate) fn choose(
    shard: &Shard,
    options: &Options,
) -> Result<(Vec<Gpu>, Strategy, String), Error> {
    let mut trial = Trial { shard, options, gpus: options.gpus()? };
    let (strategy, reason) = trial.choose()?;
    Ok((trial.gpus, strategy, reason))
}

struct Trial<'a> {
    shard: &'a Shard,
    options: &'a Options,
    gpus: Vec<Gpu>,
}

impl Trial<'_> {
    fn choose(&mut self) -> Result<(Strategy, String), Error> {
        if let Some(strategy) = self.options.strategy {
            return self.take(strategy, "it was asked for");
        } else if self.gpus.len() == 1 {
            return self.take(Strategy::Replicate, "there is one GPU");
        }

        let records = self.shard.records();
        let bytes = (records.end - records.start) * self.shard.shape().record_bytes() as u64;
        let fits_each = self.fit(Strategy::Replicate).is_ok();
        if fits_each && bytes < SMALL {
            return self.take(Strategy::Replicate, "the database is small and fits each GPU");
        }
        let size = if fits_each { "is large" } else { "does not fit each GPU" };
        match self.take(Strategy::AllGather, &format!("the database {size}, and NCCL works")) {
            Ok(choice) => Ok(choice),
            Err(no) if self.gpus.is_empty() => Err(no),
            Err(no) if fits_each => self.take(
                Strategy::Replicate,
                &format!("the database fits each GPU, and all-gather is out ({no})"),
            ),
            Err(no) => self.take(
                Strategy::Shard,
                &format!("the database {size}, and all-gather is out ({no})"),
            ),
        }
    }

    fn take(&mut self, strategy: Strategy, reason: &str) -> Result<(Strategy, String), Error> {
        let gathers = strategy == Strategy::AllGather && self.gpus.len() > 1;
        if gathers {
            nccl::Installed::find(&self.gpus)?;
        }
        self.fit(strategy)?;
        if gathers {
            self.rehearse()?;
        }
        let mut reason = reason.to_owned();
        if strategy != Strategy::Replicate {
            for apart in links::connect(&self.gpus)? {
                reason +=
                    &format!("; GPU {apart} has no direct link, so it copies through the host");
            }
        }
        check(&self.gpus, strategy).map(|()| (strategy, reason))
    }

    fn fit(&self, strategy: Strategy) -> Result<(), Error> {
        let sizes = Dimensions::of_devices(self.shard, self.gpus.len(), strategy, self.options);
        let fits = |(gpu, size): (&Gpu, Dimensions)| {
            gpu.check_fit(size.needed(), 4 * size.words(Area::Database) as u64)
        };
        self.gpus.iter().zip(sizes).try_for_each(fits)
    }

    /// Has NCCL tried in another process, once for these GPUs. Leaves no GPUs if they are gone then.
    fn rehearse(&mut self) -> Result<(), Error> {
        static VERDICTS: Mutex<BTreeMap<Vec<usize>, Result<(), Error>>> =
            Mutex::new(BTreeMap::new());
        let Some(rehearse) = self.options.rehearse_nccl else { return Ok(()) };
        let ordinals: Vec<_> = self.gpus.iter().map(|gpu| gpu.ordinal).collect();
        let mut verdicts = VERDICTS.lock().unwrap_or_else(PoisonError::into_inner);
        if !verdicts.contains_key(&ordinals) {
            // A GPU in exclusive mode serves one process at a time.
            self.gpus.clear();
            verdicts
                .insert(ordinals.clone(), rehearse(&ordinals).inspect_err(|_| links::distrust()));
            self.gpus = gpus(&ordinals)?;
        }
        verdicts[&ordinals].clone()
    }
}
