//! `gpir doctor`: which back ends work here, and what the kernels take of a GPU.

mod rehearsal;

use std::io::{self, Write};
use std::process::ExitCode;

use bytesize::ByteSize;
use gpir_kernels::cpu::Simd;
use gpir_kernels::cuda::{self, Cuda, Strategy};
use gpir_kernels::one_shot::{self, Backend};
use gpir_kernels::{Error, Shard};
use gpir_shared::scheme::Shape;

pub(crate) use rehearsal::rehearse_nccl;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Compile the kernels for this GPU architecture, such as sm_120, and list their resources.
    /// Needs NVRTC, but no GPU
    #[arg(long)]
    arch: Option<String>,
    /// What the server runs, in a process of its own, before it relies on NCCL
    #[arg(long, hide = true, value_delimiter = ',')]
    rehearse_nccl: Vec<usize>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    let out = &mut io::stdout().lock();
    match args.arch {
        Some(arch) => list_kernels(out, &cuda::resources(&arch)?)?,
        None if !args.rehearse_nccl.is_empty() => rehearsal::perform(&args.rehearse_nccl)?,
        None => list_backends(out)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn list_backends(out: &mut impl Write) -> io::Result<()> {
    let levels: Vec<_> = Simd::available().iter().map(Simd::to_string).collect();
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    writeln!(out, "cpu: works; threads: {threads}; SIMD: {}", levels.join(", "))?;

    let gpus = match cuda::gpus(&[]) {
        Ok(gpus) => gpus,
        Err(error) => return writeln!(out, "cuda: does not work: {error}"),
    };
    for (library, found) in cuda::installed(&gpus) {
        writeln!(out, "{library}: {}", found.unwrap_or_else(|error| error.to_string()))?;
    }
    let mut working = Vec::new();
    for gpu in gpus {
        let [free, total, l2] =
            [gpu.free_bytes, gpu.total_bytes, gpu.l2_bytes as u64].map(ByteSize);
        let (ordinal, name, arch) = (gpu.ordinal, &gpu.name, &gpu.arch);
        let checked = self_check(vec![ordinal], Strategy::Replicate);
        writeln!(out, "cuda {ordinal}: {}", verdict(&checked))?;
        writeln!(out, "  {name}, {arch}, {free} free of {total}, {l2} of L2")?;
        if checked.is_ok() {
            let one_shot = check_one_shot(ordinal);
            writeln!(
                out,
                "  {}",
                one_shot.unwrap_or_else(|e| format!("one-shot does not work: {e}"))
            )?;
        }
        working.extend(checked.ok().map(|()| ordinal));
    }
    if working.len() > 1 {
        for strategy in [Strategy::Replicate, Strategy::Shard, Strategy::AllGather] {
            let checked = self_check(working.clone(), strategy);
            writeln!(out, "{strategy} on {} GPUs: {}", working.len(), verdict(&checked))?;
        }
    }
    Ok(())
}

/// Opening a back end compiles the kernels and checks them against the CPU.
fn self_check(devices: Vec<usize>, strategy: Strategy) -> Result<(), Error> {
    let mut options = cuda::Options::default();
    (options.devices, options.strategy, options.batch) = (devices, Some(strategy), 1);
    options.rehearse_nccl = Some(rehearse_nccl);
    Cuda::new(Shard::whole(Shape::for_records(1, 1)?), &options).map(drop)
}

/// What does the byte product on a GPU, or why its tensor cores do not.
fn check_one_shot(device: usize) -> Result<String, Error> {
    let mut options = cuda::Options::default();
    (options.devices, options.batch) = (vec![device], 1);
    let whole = one_shot::Shard::whole(gpir_shared::one_shot::Shape::for_records(1, 1)?);
    let block = whole.split(whole.bands().len() * whole.blocks()).swap_remove(1);
    let cuda = one_shot::cuda::Cuda::new(block, &options)?;
    let tile = cuda.kernel(1);
    let unit = tile.split(',').next().unwrap_or_default();
    Ok(cuda.warnings().next().map_or(format!("one-shot multiplies with {unit}"), String::from))
}

fn verdict(checked: &Result<(), Error>) -> String {
    checked.as_ref().map_or_else(|error| format!("does not work: {error}"), |()| "works".into())
}

fn list_kernels(out: &mut impl Write, kernels: &[cuda::Resources]) -> io::Result<()> {
    let heading = "threads  registers  spilled B  shared B  blocks/SM  occupancy";
    writeln!(out, "{:30}{heading}", "kernel")?;
    for k in kernels {
        writeln!(
            out,
            "{:30}{:7}{:11}{:11}{:10}{:11}{:10.0}%",
            k.kernel,
            k.threads,
            k.registers,
            k.local_bytes,
            k.shared_bytes,
            k.blocks,
            100.0 * k.occupancy
        )?;
    }
    Ok(())
}
