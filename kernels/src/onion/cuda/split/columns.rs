//! One copy of a shard, with its columns split among GPUs. All answer the same queries, and the
//! first one merges.

use gpir_shared::params::N;
use gpir_shared::scheme::{Answer, Shape};

use crate::cuda::gpu::Gpu;
use crate::cuda::nccl::Nccl;
use crate::onion::cuda::kernels::constants::{push_ciphertext, read_ciphertext};
use crate::onion::cuda::pipeline::memory::{Area, CIPHERTEXT, RGSW};
use crate::onion::cuda::pipeline::queries::Ready;
use crate::onion::cuda::pipeline::{Mark, Pipeline};
use crate::{Block, Error, Partial, Phases, shard};

/// A step of a tournament between partial answers, in postfix order.
enum Step<T> {
    Push(T),
    /// The ColTor node of this stage, on the top two.
    Play(usize),
}

impl<T> Step<T> {
    fn stage(&self) -> Option<usize> {
        if let Self::Play(stage) = self { Some(*stage) } else { None }
    }
}

fn postfix<T>(stage: usize, mut left: Vec<Step<T>>, right: Vec<Step<T>>) -> Vec<Step<T>> {
    left.extend(right);
    left.push(Step::Play(stage));
    left
}

pub(crate) struct Replica {
    nccl: Option<Nccl>,
    pub(crate) devices: Vec<Pipeline>,
    /// Queries in the batch last expanded.
    batch: usize,
}

impl Replica {
    pub(crate) fn new(gpus: &[Gpu], devices: Vec<Pipeline>) -> Result<Self, Error> {
        let nccl = (devices[0].size.expanders > 1).then(|| Nccl::new(gpus)).transpose()?;
        Ok(Self { nccl, devices, batch: 0 })
    }

    fn shape(&self) -> Shape {
        self.devices[0].size.shard.shape()
    }

    /// ExpandQuery, which leaves every device with the rows and bits of every query.
    pub(crate) fn expand(&mut self, jobs: &[Ready<'_>]) -> Result<(), Error> {
        self.batch = jobs.len();
        self.devices[0].mark(Mark::Start)?;
        if let Some(nccl) = &self.nccl {
            let (shape, share) = (self.shape(), jobs.len().div_ceil(self.devices.len()));
            for (i, (device, jobs)) in self.devices.iter_mut().zip(jobs.chunks(share)).enumerate() {
                device.expand(jobs, i * share)?;
            }
            let areas = |area| self.devices.iter().map(move |d| (&*d.queue, d.memory.at(area)));
            nccl.all_gather(areas(Area::Rows), share * shape.rows() * CIPHERTEXT)?;
            if shape.coltor_stages() > 0 {
                nccl.all_gather(areas(Area::Bits), share * shape.coltor_stages() * RGSW)?;
            }
        } else {
            self.devices.iter_mut().try_for_each(|device| device.expand(jobs, 0))?;
        }
        Ok(self.devices[0].mark(Mark::Expanded)?)
    }

    /// RowSel, and ColTor as far as each device can go alone.
    pub(crate) fn select(&self) -> Result<(), Error> {
        self.devices.iter().try_for_each(|device| device.row_sel(self.batch))?;
        self.devices[0].mark(Mark::Selected)?;
        for device in &self.devices {
            device.trees(self.batch).col_tor()?;
            device.mark(Mark::Played)?;
        }
        Ok(())
    }

    /// Merges the devices' partial answers for `block` at the bottom of the first one's stack.
    pub(crate) fn gather(&self, block: Block) -> Result<(), Error> {
        let (shape, leader, mut parts) = (self.shape(), &self.devices[0], Vec::new());
        let words = leader.size.column(self.batch);
        for device in &self.devices {
            for part in device.size.shard.blocks() {
                let column = part.columns(shape).start - device.size.shard.columns().start;
                let winner = device.memory.at(Area::Columns) + column * words;
                parts.push((part, vec![Step::Push((device, winner))]));
            }
        }
        self.devices[1..].iter().try_for_each(|device| leader.follow(device))?;
        let steps = shard::play(shape, block, &mut parts, &mut postfix)?;
        self.play(&steps, |depth, _, &(device, winner)| {
            let top = leader.memory.at(Area::Stack) + depth * words;
            Ok(leader.queue.copy(top, &device.queue, winner, words)?)
        })
    }

    /// The same for the whole database, from each query's partial answers of all shards.
    pub(crate) fn merge(&self, partials: Vec<Vec<Partial>>) -> Result<(), Error> {
        let (shape, leader) = (self.shape(), &self.devices[0]);
        let order = |partials| shard::merge(shape, partials, |p| vec![Step::Push(p)], &mut postfix);
        let queries = partials.into_iter().map(order).collect::<Result<Vec<_>, _>>()?;
        let stages = |steps: &[Step<_>]| steps.iter().map(Step::stage).collect::<Vec<_>>();
        if queries.iter().any(|steps| stages(steps) != stages(&queries[0])) {
            return Err(Error::Mismatch(
                "the queries' partial answers differ in their blocks".into(),
            ));
        }
        self.play(&queries[0], |depth, step, _| {
            let mut words = Vec::with_capacity(leader.size.column(self.batch));
            for plane in 0..shape.planes() {
                for steps in &queries {
                    if let Step::Push(planes) = &steps[step] {
                        push_ciphertext(&mut words, &planes[plane]);
                    }
                }
            }
            Ok(leader.queue.upload(leader.memory.at(Area::Stack) + depth * words.len(), &words)?)
        })
    }

    /// Runs steps on the first device's stack. `push` gets the depth, the step's number and its part.
    fn play<T>(
        &self,
        steps: &[Step<T>],
        push: impl Fn(usize, usize, &T) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut depth = 0;
        for (i, step) in steps.iter().enumerate() {
            match step {
                Step::Push(part) => {
                    push(depth, i, part)?;
                    depth += 1;
                }
                &Step::Play(stage) => {
                    depth -= 1;
                    self.devices[0].trees(self.batch).play(stage, depth - 1)?;
                }
            }
        }
        Ok(())
    }

    /// Waits for all devices. A result counts only if none of them has failed.
    pub(crate) fn wait(&self) -> Result<(), Error> {
        Ok(self.devices.iter().try_for_each(|device| device.queue.finish())?)
    }

    /// Each query's partial answer for `block`.
    pub(crate) fn partials(&mut self, block: Block) -> Result<Vec<Partial>, Error> {
        self.gather(block)?;
        let (batch, planes, leader) = (self.batch, self.shape().planes(), &mut self.devices[0]);
        leader.pinned.download(leader.memory.at(Area::Stack), leader.size.column(batch))?;
        self.wait()?;
        let words = self.devices[0].pinned.words()?;
        let partial = |query| {
            let read = |plane| {
                read_ciphertext(&words[(plane * batch + query) * CIPHERTEXT..][..CIPHERTEXT])
            };
            Some(Partial { block, planes: (0..planes).map(read).collect::<Option<_>>()? })
        };
        let partials = (0..batch).map(partial).collect::<Option<_>>();
        partials.ok_or_else(|| Error::Device("the GPU returned a residue out of range".into()))
    }

    /// Starts to turn what was gathered or merged into answers.
    pub(crate) fn compress(&mut self) -> Result<(), Error> {
        self.devices[0].compress(self.batch)?;
        Ok(self.devices[0].mark(Mark::Played)?)
    }

    pub(crate) fn answers(&mut self) -> Result<Vec<Answer>, Error> {
        self.wait()?;
        let (planes, words) = (self.shape().planes(), self.devices[0].size.fractions(self.batch));
        let fractions: &[u64] = bytemuck::cast_slice(&self.devices[0].pinned.words()?[..words]);
        let halves = fractions.as_chunks::<N>().0.as_chunks::<2>().0;
        Ok(halves.chunks(planes).map(Answer::from_fractions).collect())
    }

    pub(crate) fn phases(&self) -> Result<Phases, Error> {
        Ok(self.devices[0].phases()?)
    }
}
