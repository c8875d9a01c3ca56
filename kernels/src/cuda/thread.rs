//! The thread that owns the devices. Any driver call can block for ever on a hung GPU, so the
//! caller makes none itself, and waits only so long.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use crate::Error;

/// The least time allowed for opening, which includes compiling the kernels.
#[doc(hidden)]
pub const OPENING: Duration = Duration::from_secs(300);

/// Where peer-to-peer transfers are broken, NCCL tends to hang and not to fail.
const HUNG_OPENING: &str = "reset it, or with several GPUs try NCCL_P2P_DISABLE=1";

/// Allocating, freeing and loading a module can wait for a whole GPU, while NCCL's kernel there
/// waits for one that is yet to be launched on another: a deadlock. So can two communicators at
/// once. Hence back ends open, close and use NCCL one at a time, each until its work is done.
fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What a back end keeps on its GPUs.
pub(crate) trait Devices: 'static {
    /// Makes a fresh start after a failed call, and says whether all devices still work.
    fn recover(&mut self) -> bool;

    /// Whether its calls use NCCL.
    fn uses_nccl(&self) -> bool {
        false
    }
}

type Task<D> = Box<dyn FnOnce(&mut D) + Send>;

pub(crate) struct DeviceThread<D: Devices> {
    /// Or why the devices can no longer be used.
    tasks: Result<Sender<Task<D>>, Error>,
    /// Disconnects once the thread has freed everything.
    ended: Receiver<()>,
    timeout: Duration,
}

impl<D: Devices> DeviceThread<D> {
    /// Starts the thread and runs `open` on it.
    pub(crate) fn start<T: Send + 'static>(
        timeout: Duration,
        open: impl FnOnce() -> Result<(D, T), Error> + Send + 'static,
    ) -> Result<(Self, T), Error> {
        let (tasks, queue) = mpsc::channel::<Task<D>>();
        let ((alive, ended), (reply, opened)) = (mpsc::channel(), mpsc::channel());
        let work = move || {
            let _alive = alive;
            let turn = alone();
            match open() {
                Ok((mut devices, found)) => {
                    drop(turn);
                    let _ = reply.send(Ok(found));
                    for task in queue {
                        let _turn = devices.uses_nccl().then(alone);
                        task(&mut devices);
                    }
                    let _turn = alone();
                    drop(devices);
                }
                Err(error) => drop(reply.send(Err(error))),
            }
        };
        let spawned = thread::Builder::new().name("gpir-cuda".into()).spawn(work);
        spawned.map_err(|e| Error::Unavailable(format!("cannot start the GPU thread: {e}")))?;
        let found = wait(&opened, timeout.max(OPENING), HUNG_OPENING)??;
        Ok((Self { tasks: Ok(tasks), ended, timeout }, found))
    }

    pub(crate) fn call<T: Send + 'static>(
        &mut self,
        task: impl FnOnce(&mut D) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let ((reply, result), (begin, begun)) = (mpsc::channel(), mpsc::channel());
        // If the thread has died, the reply's sender is dropped and the wait says so.
        let _ = self.tasks.as_ref().map_err(Error::clone)?.send(Box::new(move |devices| {
            let _ = begin.send(());
            let _ = reply.send(task(devices).map_err(|error| match error {
                Error::Device(cause) if !devices.recover() => Error::Lost(cause),
                error => error,
            }));
        }));
        // Its time counts from its turn, which another back end may hold while it opens.
        let remedy = "reset it and start again";
        let begun = wait(&begun, self.timeout + OPENING, remedy);
        let outcome = begun.and_then(|()| wait(&result, self.timeout, remedy)).flatten();
        if let Err(error @ Error::Lost(_)) = &outcome {
            self.give_up(error);
        }
        outcome
    }

    /// Fails if the devices can no longer be used.
    pub(crate) fn check(&self) -> Result<(), Error> {
        self.tasks.as_ref().map(drop).map_err(Error::clone)
    }

    /// Fails all later calls at once.
    pub(crate) fn give_up(&mut self, error: &Error) {
        self.tasks = Err(Error::Lost(error.to_string()));
    }
}

fn wait<T>(result: &Receiver<T>, timeout: Duration, remedy: &str) -> Result<T, Error> {
    result.recv_timeout(timeout).map_err(|error| {
        Error::Lost(match error {
            RecvTimeoutError::Timeout => {
                format!("the GPU did not finish within {timeout:?}: {remedy}")
            }
            RecvTimeoutError::Disconnected => {
                "the GPU thread stopped: the driver or NVRTC may be too old".into()
            }
        })
    })
}

impl<D: Devices> Drop for DeviceThread<D> {
    /// Waits for the memory to be freed, since a new back end may need it. A lost one's thread
    /// may hang, and is left to end by itself.
    fn drop(&mut self) {
        if self.tasks.is_ok() {
            self.give_up(&Error::Device("closed".into()));
            let _ = self.ended.recv_timeout(self.timeout);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Gathering;

    impl Devices for Gathering {
        fn recover(&mut self) -> bool {
            true
        }

        fn uses_nccl(&self) -> bool {
            true
        }
    }

    #[test]
    fn waiting_for_a_turn_does_not_count_against_a_call() {
        let timeout = Duration::from_secs(1);
        let (mut devices, ()) = DeviceThread::start(timeout, || Ok((Gathering, ()))).unwrap();
        let turn = alone();
        let call = thread::spawn(move || devices.call(|_| Ok(7)));
        thread::sleep(2 * timeout);
        assert!(!call.is_finished());
        drop(turn);
        assert_eq!(call.join().unwrap(), Ok(7));
    }
}
