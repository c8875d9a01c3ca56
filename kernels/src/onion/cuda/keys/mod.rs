//! Brings clients' keys to the devices, on a thread and streams of their own. Keys that are
//! announced in time travel while earlier batches run, and cost their own batch nothing.

mod orders;
mod slots;

use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

use cudarc::driver::DriverError;
use gpir_shared::params::EXPAND;
use gpir_shared::scheme::EvalKeys;

use super::kernels::constants::write_ciphertext;
use super::pipeline::Pipeline;
use super::pipeline::memory::{Area, FULL_CIPHERTEXT, KEYS};
use crate::cuda::stream::{Address, Pinned, Stream};
use crate::{Error, KeyPreparer};
use orders::Order;
use slots::Slots;

fn lock(slots: &Mutex<Slots>) -> MutexGuard<'_, Slots> {
    slots.lock().unwrap_or_else(PoisonError::into_inner)
}

/// It writes to the devices' memory until it is dropped.
pub(crate) struct KeyThread {
    slots: Arc<Mutex<Slots>>,
    orders: Sender<Order>,
    thread: Option<JoinHandle<()>>,
}

impl KeyThread {
    pub(crate) fn start(devices: &[&Pipeline]) -> Result<Self, Error> {
        let streams = devices.iter().map(|device| Stream::new(device.queue.context()));
        let slots = Arc::new(Mutex::new(Slots::new(devices[0].size.key_slots)));
        let mut loader = Loader {
            slots: slots.clone(),
            pinned: Pinned::for_all(streams.collect::<Result<_, _>>()?, KEYS)?,
            areas: devices.iter().map(|device| device.memory.at(Area::Keys)).collect(),
        };
        let (orders, inbox) = orders::channel();
        let work = move || {
            for order in inbox {
                match order {
                    // If this fails, so does the claim that follows, which reports it.
                    Order::Prepare(keys) => _ = keys.upgrade().map(|keys| loader.load(&keys)),
                    Order::Claim(keys, reply) => drop(reply.send(loader.claim(&keys))),
                    Order::Stop => return,
                }
            }
        };
        let thread = thread::Builder::new().name("gpir-keys".into()).spawn(work);
        let thread =
            thread.map_err(|e| Error::Unavailable(format!("cannot start a thread: {e}")))?;
        Ok(Self { slots, orders, thread: Some(thread) })
    }

    pub(crate) fn preparer(&self) -> KeyPreparer {
        let (slots, orders) = (self.slots.clone(), self.orders.clone());
        Arc::new(move |keys| {
            if lock(&slots).find(keys).is_none() {
                // It fails only once the back end is gone.
                let _ = orders.send(Order::Prepare(Arc::downgrade(keys)));
            }
        })
    }

    /// The slot of each of `keys`, theirs until the next claim. Waits for any that are not there yet.
    pub(crate) fn claim(&self, keys: &[&Arc<EvalKeys>]) -> Result<Vec<usize>, Error> {
        let mut slots = lock(&self.slots);
        slots.release();
        let held: Vec<_> = keys.iter().map(|keys| slots.claim(keys)).collect();
        drop(slots);
        let wait_for = |keys: &Arc<EvalKeys>| {
            let (reply, slot) = mpsc::channel();
            let _ = self.orders.send(Order::Claim(keys.clone(), reply));
            Ok(slot.recv().map_err(|_| Error::Lost("the thread for keys stopped".into()))??)
        };
        keys.iter().zip(held).map(|(keys, slot)| slot.map_or_else(|| wait_for(keys), Ok)).collect()
    }
}

impl Drop for KeyThread {
    fn drop(&mut self) {
        let _ = self.orders.send(Order::Stop);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// What the thread owns. It alone empties and fills slots.
struct Loader {
    slots: Arc<Mutex<Slots>>,
    pinned: Pinned,
    /// Each device's first slot.
    areas: Vec<Address>,
}

impl Loader {
    fn load(&mut self, keys: &Arc<EvalKeys>) -> Result<usize, DriverError> {
        if let Some(slot) = lock(&self.slots).find(keys) {
            return Ok(slot);
        }
        let rows = (0..EXPAND.len()).flat_map(|stage| keys.evk(stage)).chain(keys.square());
        for (words, row) in self.pinned.words()?.chunks_mut(FULL_CIPHERTEXT).zip(rows) {
            write_ciphertext(words, row);
        }
        let slot = lock(&self.slots).vacate();
        for (device, &area) in self.areas.iter().enumerate() {
            self.pinned.upload(device, area + slot * KEYS, 0..KEYS)?;
        }
        self.pinned.settle()?;
        lock(&self.slots).fill(slot, keys);
        Ok(slot)
    }

    fn claim(&mut self, keys: &Arc<EvalKeys>) -> Result<usize, DriverError> {
        let slot = self.load(keys)?;
        lock(&self.slots).claim(keys);
        Ok(slot)
    }
}
