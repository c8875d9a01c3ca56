//! Picks how the GPUs share the work, and says why.

use super::check::check;
use super::options::{Options, Strategy};
use super::pipeline::memory::{Area, Dimensions};
use crate::cuda::gpu::Gpu;
use crate::cuda::nccl::Nccl;
use crate::{Error, Shard};

/// Below this many bytes of records ExpandQuery is most of the work, and an all-gather would move
/// more than splitting the columns saves.
const SMALL: u64 = 1 << 30;

/// A strategy that fits and passes the self-check, and the reason for it.
pub(crate) fn choose(
    shard: &Shard,
    gpus: &[Gpu],
    options: &Options,
) -> Result<(Strategy, String), Error> {
    let fits = |strategy| fit(shard, gpus, strategy, options);
    let works = |strategy| {
        if strategy == Strategy::AllGather && gpus.len() > 1 {
            Nccl::check_installed()?;
        }
        fits(strategy).and_then(|()| check(gpus, strategy))
    };
    let take = |strategy, reason: &str| works(strategy).map(|()| (strategy, reason.into()));
    if let Some(strategy) = options.strategy {
        return take(strategy, "it was asked for");
    } else if gpus.len() == 1 {
        return take(Strategy::Replicate, "there is one GPU");
    }

    let records = shard.records();
    let bytes = (records.end - records.start) * shard.shape().record_bytes() as u64;
    let fits_each = fits(Strategy::Replicate).is_ok();
    if fits_each && bytes < SMALL {
        return take(Strategy::Replicate, "the database is small and fits each GPU");
    }
    let size = if fits_each { "is large" } else { "does not fit each GPU" };
    match take(Strategy::AllGather, &format!("the database {size}, and NCCL works")) {
        Ok(choice) => Ok(choice),
        Err(no) if fits_each => take(
            Strategy::Replicate,
            &format!("the database fits each GPU, and all-gather is out ({no})"),
        ),
        Err(no) => {
            take(Strategy::Shard, &format!("the database {size}, and all-gather is out ({no})"))
        }
    }
}

fn fit(shard: &Shard, gpus: &[Gpu], strategy: Strategy, options: &Options) -> Result<(), Error> {
    for (gpu, size) in gpus.iter().zip(Dimensions::of_devices(shard, gpus.len(), strategy, options))
    {
        let (needed, database) = (size.needed(), 4 * size.words(Area::Database));
        if needed > gpu.free_bytes {
            return Err(Error::Memory(format!(
                "the database does not fit GPU {} ({}): {needed} bytes are needed, {database} of \
                 them for its columns, and {} are free. Use a smaller batch, or split the columns \
                 across more GPUs",
                gpu.ordinal, gpu.name, gpu.free_bytes
            )));
        }
    }
    Ok(())
}
