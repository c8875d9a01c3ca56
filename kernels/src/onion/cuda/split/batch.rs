//! Splits a batch among the copies of a shard. There is one copy, or under `replicate` one a GPU.

use std::time::Instant;

use gpir_shared::scheme::Answer;

use super::columns::Replica;
use crate::cuda::gpu::Gpu;
use crate::cuda::options::{KernelMode, Strategy};
use crate::cuda::thread::Devices;
use crate::onion::cuda::keys::KeyThread;
use crate::onion::cuda::pipeline::Pipeline;
use crate::onion::cuda::pipeline::memory::Dimensions;
use crate::onion::cuda::pipeline::plaintexts::Run;
use crate::onion::cuda::pipeline::queries::{Job, Ready};
use crate::{Error, Partial, Phases, Shard, shard};

pub(crate) struct Replicas {
    shard: Shard,
    /// It writes to the replicas' memory, so it is dropped first.
    pub(crate) keys: KeyThread,
    replicas: Vec<Replica>,
    /// The batch that `merge` would complete.
    evaluated: Vec<Job>,
    pub(crate) phases: Phases,
}

impl Replicas {
    pub(crate) fn new(
        shard: &Shard,
        gpus: &[Gpu],
        sizes: &[Dimensions],
        strategy: Strategy,
        kernels: KernelMode,
    ) -> Result<Self, Error> {
        let devices =
            gpus.iter().zip(sizes).map(|(gpu, size)| Pipeline::new(gpu, size.clone(), kernels));
        let replicas: Vec<_> = match strategy {
            Strategy::Replicate => {
                let alone = |(gpu, device): (_, Result<_, _>)| Replica::new(gpu, vec![device?]);
                gpus.chunks(1).zip(devices).map(alone).collect::<Result<_, _>>()?
            }
            _ => vec![Replica::new(gpus, devices.collect::<Result<_, _>>()?)?],
        };
        let keys = KeyThread::start(&Vec::from_iter(replicas.iter().flat_map(|one| &one.devices)))?;
        let (evaluated, phases) = Default::default();
        Ok(Self { shard: shard.clone(), keys, replicas, evaluated, phases })
    }

    /// Stores runs of plaintexts, each on the device with that place in the list.
    pub(crate) fn store(&self, runs: &[(usize, Run)]) -> Result<(), Error> {
        let devices: Vec<_> = self.replicas.iter().flat_map(|replica| &replica.devices).collect();
        runs.iter().try_for_each(|(device, run)| devices[*device].store(run))?;
        self.replicas.iter().try_for_each(Replica::wait)
    }

    /// Most queries that the replicas take at once.
    fn pass(&self) -> usize {
        self.replicas.len() * self.replicas[0].devices[0].size.batch
    }

    /// The replicas that get some of a pass's queries, and how many each gets; the last may get fewer.
    fn share(&mut self, queries: usize) -> (&mut [Replica], usize) {
        let share = queries.div_ceil(self.replicas.len());
        (&mut self.replicas[..queries.div_ceil(share)], share)
    }

    /// Queues ExpandQuery for a pass, and returns the replicas at work.
    fn expand(&mut self, jobs: &[Job]) -> Result<&mut [Replica], Error> {
        let slots = self.keys.claim(&Vec::from_iter(jobs.iter().map(|job| &job.keys)))?;
        let jobs: Vec<_> = jobs
            .iter()
            .zip(slots)
            .map(|(job, key_slot)| Ready { root: &job.root, key_slot })
            .collect();
        let (replicas, share) = self.share(jobs.len());
        replicas
            .iter_mut()
            .zip(jobs.chunks(share))
            .try_for_each(|(replica, jobs)| replica.expand(jobs))?;
        Ok(replicas)
    }

    fn add_phases(&mut self) -> Result<(), Error> {
        let pass = self.replicas[0].phases()?;
        self.phases.expand += pass.expand;
        self.phases.rowsel += pass.rowsel;
        self.phases.coltor += pass.coltor;
        Ok(())
    }

    /// A whole lookup, in which partial answers never leave the devices.
    pub(crate) fn answer(&mut self, jobs: Vec<Job>) -> Result<Vec<Answer>, Error> {
        let (root, mut answers) = (Shard::whole(self.shard.shape()).blocks()[0], Vec::new());
        (self.phases, self.evaluated) = Default::default();
        for jobs in jobs.chunks(self.pass()) {
            let replicas = self.expand(jobs)?;
            for replica in &mut *replicas {
                replica.select()?;
                replica.gather(root)?;
                replica.compress()?;
            }
            for replica in replicas {
                answers.extend(replica.answers()?);
            }
            self.add_phases()?;
        }
        Ok(answers)
    }

    pub(crate) fn evaluate(&mut self, jobs: Vec<Job>) -> Result<Vec<Vec<Partial>>, Error> {
        let (blocks, mut partials) = (self.shard.blocks(), vec![Vec::new(); jobs.len()]);
        (self.phases, self.evaluated) = Default::default();
        for (jobs, partials) in jobs.chunks(self.pass()).zip(partials.chunks_mut(self.pass())) {
            let replicas = self.expand(jobs)?;
            replicas.iter().try_for_each(Replica::select)?;
            for &block in &blocks {
                let winners = replicas.iter_mut().map(|replica| replica.partials(block));
                let winners = winners.collect::<Result<Vec<_>, _>>()?.into_iter().flatten();
                partials.iter_mut().zip(winners).for_each(|(query, winner)| query.push(winner));
            }
            replicas.iter().try_for_each(Replica::wait)?;
            self.add_phases()?;
        }
        self.evaluated = jobs;
        Ok(partials)
    }

    pub(crate) fn merge(&mut self, partials: Vec<Vec<Partial>>) -> Result<Vec<Answer>, Error> {
        shard::check_batch(self.evaluated.len(), partials.len())?;
        let (start, jobs) = (Instant::now(), std::mem::take(&mut self.evaluated));
        let answers = self.merge_passes(&jobs, partials);
        self.evaluated = jobs;
        self.phases.coltor += start.elapsed();
        answers
    }

    fn merge_passes(
        &mut self,
        jobs: &[Job],
        partials: Vec<Vec<Partial>>,
    ) -> Result<Vec<Answer>, Error> {
        let (mut partials, mut answers) = (partials.into_iter(), Vec::new());
        for pass in jobs.chunks(self.pass()) {
            // The devices keep the bits of one pass only.
            if pass.len() < jobs.len() {
                self.expand(pass)?;
            }
            let (replicas, share) = self.share(pass.len());
            for (replica, jobs) in replicas.iter_mut().zip(pass.chunks(share)) {
                replica.merge(partials.by_ref().take(jobs.len()).collect())?;
                replica.compress()?;
            }
            for replica in replicas {
                answers.extend(replica.answers()?);
            }
        }
        Ok(answers)
    }
}

impl Devices for Replicas {
    fn recover(&mut self) -> bool {
        self.evaluated.clear();
        let mut working = true;
        for device in self.replicas.iter().flat_map(|replica| &replica.devices) {
            // An error that has ruined the context is returned by every later call.
            working &= device.queue.finish().is_ok();
        }
        working
    }

    fn uses_nccl(&self) -> bool {
        self.replicas[0].devices[0].size.expanders > 1
    }
}
