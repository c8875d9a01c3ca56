//! What each kernel takes of a streaming multiprocessor (SM), and the occupancy that follows.

use super::compile::compile_afresh;
use super::kernel::Kernel;
use super::nvrtc::Target;
use crate::Error;

/// An architecture's warps, blocks and KiB of shared memory per SM.
const LIMITS: [(u32, [usize; 3]); 8] = [
    (70, [64, 32, 96]),
    (75, [32, 16, 64]),
    (80, [64, 32, 164]),
    (86, [48, 16, 100]),
    (89, [48, 24, 100]),
    (90, [64, 32, 228]),
    (100, [64, 32, 228]),
    (120, [48, 24, 100]),
];

/// One compiled kernel.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Resources {
    /// Its name in the source.
    pub kernel: String,
    /// Threads in a block.
    pub threads: usize,
    /// Registers per thread.
    pub registers: usize,
    /// Bytes per thread that do not stay in registers: spills and arrays on the stack.
    pub local_bytes: usize,
    /// Shared memory per block.
    pub shared_bytes: usize,
    /// Blocks that an SM runs at once.
    pub blocks: usize,
    /// Their warps, as a share of the most that an SM can hold.
    pub occupancy: f64,
}

/// Those of each kernel of a program.
pub(crate) fn of<K: Kernel>(arch: &str) -> Result<Vec<Resources>, Error> {
    let Some(&(capability, limits)) = LIMITS.iter().find(|(n, _)| format!("sm_{n}") == arch) else {
        let known = LIMITS.map(|(n, _)| format!("sm_{n}")).join(", ");
        return Err(Error::Unavailable(format!("the architecture {arch:?} is not one of {known}")));
    };
    let compiled = compile_afresh::<K>(Target { capability, driver: None })?;
    let describe = |(kernel, symbol): (K, &String)| {
        let (registers, local_bytes) = usage(&compiled.log, symbol).ok_or_else(|| {
            Error::Unavailable(format!("NVRTC did not report on {}", kernel.name()))
        })?;
        let (threads, shared_bytes) = (kernel.threads(), kernel.shared_bytes());
        // From sm_80 on, the driver keeps a KiB of shared memory for each block.
        let reserved = if capability >= 80 { 1024 } else { 0 };
        let blocks = resident_blocks(limits, threads, registers, shared_bytes + reserved);
        let occupancy = (blocks * threads / 32) as f64 / limits[0] as f64;
        let kernel = kernel.name();
        Ok(Resources { kernel, threads, registers, local_bytes, shared_bytes, blocks, occupancy })
    };
    K::all(capability).into_iter().zip(&compiled.symbols).map(describe).collect()
}

/// A kernel's registers and local bytes, from the log of `ptxas -v`.
fn usage(log: &str, symbol: &str) -> Option<(usize, usize)> {
    let (_, section) = log.split_once(&format!("Compiling entry function '{symbol}'"))?;
    let before = |label| section.split_once(label)?.0.rsplit(' ').next()?.parse::<usize>().ok();
    Some((before(" registers")?, before(" bytes stack frame")?.max(before(" bytes spill stores")?)))
}

fn resident_blocks(limits: [usize; 3], threads: usize, registers: usize, shared: usize) -> usize {
    let ([max_warps, max_blocks, shared_kib], warps) = (limits, threads / 32);
    // Each quarter of an SM has 16,384 registers, which it gives to warps in units of 256.
    let by_registers = 4 * (16384 / (32 * registers).next_multiple_of(256)) / warps;
    let by_shared = shared_kib * 1024 / shared.max(1).next_multiple_of(128);
    (max_warps / warps).min(max_blocks).min(by_registers).min(by_shared)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_scarcest_resource_limits_the_blocks() {
        let blocks =
            |threads, registers, shared| resident_blocks([48, 24, 100], threads, registers, shared);
        assert_eq!(blocks(512, 32, 0), 3);
        assert_eq!([blocks(512, 64, 0), blocks(512, 65, 0), blocks(512, 129, 0)], [2, 1, 0]);
        assert_eq!([blocks(128, 32, 33 << 10), blocks(128, 32, 34 << 10)], [3, 2]);
        assert_eq!(blocks(32, 32, 0), 24);
    }

    #[test]
    fn spills_are_read_from_the_right_kernel() {
        let section = |name: &str, spilled: usize, registers: usize| {
            format!(
                "ptxas info    : Compiling entry function '{name}' for 'sm_89'\n    {spilled} bytes \
                 stack frame, {spilled} bytes spill stores\nptxas info    : Used {registers} registers\n"
            )
        };
        let log = section("ab", 24, 128) + &section("a", 0, 40);
        let found = ["ab", "a", "b"].map(|symbol| usage(&log, symbol));
        assert_eq!(found, [Some((128, 24)), Some((40, 0)), None]);
    }
}
