//! Tries NCCL in a process of its own. A failure there cannot ruin this one's contexts, and a hang
//! can be ended.

use std::io::{self, Read};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;
use std::{env, thread};

use gpir_kernels::{Error, cuda};

/// Seconds that a rehearsal may take, if not 60.
const PATIENCE: &str = "GPIR_NCCL_TIMEOUT";

/// Runs [`perform`] for these GPUs in a child.
pub(crate) fn rehearse_nccl(devices: &[usize]) -> Result<(), Error> {
    let seconds = env::var(PATIENCE).map_or(Ok(60), |text| {
        text.parse().map_err(|_| Error::Unavailable(format!("{PATIENCE} must be whole seconds")))
    })?;
    let problem = match watch(devices, Duration::from_secs(seconds)) {
        Ok(None) => return Ok(()),
        Ok(Some(problem)) => problem,
        Err(error) => format!("it cannot be run ({error})"),
    };
    Err(Error::Unavailable(format!("NCCL failed its trial: {problem}")))
}

/// What went wrong in the child, if anything.
fn watch(devices: &[usize], patience: Duration) -> io::Result<Option<String>> {
    let list: Vec<_> = devices.iter().map(usize::to_string).collect();
    let (mut output, writer) = io::pipe()?;
    let mut child = Command::new(env::current_exe()?)
        .args(["doctor", "--rehearse-nccl", &list.join(",")])
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(writer)
        .spawn()?;
    // The child ends when this closes, however this process ends.
    let _lifeline = child.stdin.take();
    let (sender, ended) = mpsc::channel();
    thread::spawn(move || {
        let mut said = Vec::new();
        let _ = output.read_to_end(&mut said);
        sender.send(String::from_utf8_lossy(&said).into_owned())
    });
    let Ok(said) = ended.recv_timeout(patience) else {
        child.kill()?;
        // Its contexts last until it is gone, but a process that is stuck in the driver never is.
        let (sender, gone) = mpsc::channel();
        thread::spawn(move || sender.send(child.wait()));
        let _ = gone.recv_timeout(Duration::from_secs(10));
        return Ok(Some(format!(
            "it did not finish within {patience:?}. Where peer-to-peer transfers are broken, \
             NCCL_P2P_DISABLE=1 helps"
        )));
    };
    let status = child.wait()?;
    let cause = said.rsplit_once("error: ").map(|(_, cause)| cause.trim().to_owned());
    Ok((!status.success()).then(|| cause.unwrap_or_else(|| format!("it ended with {status}"))))
}

/// The child's part.
pub(super) fn perform(devices: &[usize]) -> Result<(), Error> {
    thread::spawn(|| {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        std::process::exit(2);
    });
    cuda::rehearse_nccl(devices)
}
