//! The bound against the noise of real answers.

use gpir_client::secret::one_shot::ask_predictably;
use gpir_kernels::cpu::Options;
use gpir_kernels::one_shot::cpu::Cpu;
use gpir_kernels::one_shot::{Backend, Shard};
use gpir_shared::one_shot::params::{N, PLAIN_SHIFT};
use gpir_shared::one_shot::{Answer, Noise, Shape};

use crate::data::{Data, load, packer, packings};

const LOOKUPS: usize = 48;

/// The root mean square of the first band's noise, and that of its worst column, over the bound.
fn measure(data: Data, rows: usize) -> (f64, f64) {
    let (shape, options) = (Shape::new(rows, 1, 1).unwrap(), Options::default());
    let (shard, records) = (Shard::whole(shape).split(8).remove(0), data.records(rows, N));
    let packings = packings(&mut packer(&shard, &options, &records));
    let mut cpu = load(Cpu::new(shard, &options).unwrap(), &records, &packings);
    let wanted = |lookup: usize| lookup * 997 % rows;
    let ask = |i: usize| ask_predictably(i as u64, shape, wanted(i) as u64).unwrap();
    let (queries, openers): (Vec<_>, Vec<_>) = (0..LOOKUPS).map(ask).unzip();
    let partial = cpu.evaluate(&queries.iter().collect::<Vec<_>>()).unwrap();

    let mut squares = [0.0; N];
    for (lookup, (opener, b)) in openers.iter().zip(&partial.b).enumerate() {
        let phases = opener.phases(&Answer::compress(&[partial.a[0]; 8], &[*b; 8])).unwrap();
        for ((square, phase), &byte) in
            squares.iter_mut().zip(phases[0]).zip(&records[wanted(lookup)])
        {
            *square += f64::from(phase.wrapping_sub(u32::from(byte) << PLAIN_SHIFT) as i32).powi(2);
        }
    }
    let noise = Noise::of(shape);
    assert!(noise.log2_failure() <= -40.0);
    let share = |square: f64| (square / LOOKUPS as f64).sqrt() / noise.answer;
    (share(squares.iter().sum::<f64>() / N as f64), share(squares.into_iter().fold(0.0, f64::max)))
}

#[test]
fn the_bound_holds_in_every_column_for_any_data_and_is_not_loose() {
    let small = [Data::Zeros, Data::Text, Data::Random, Data::Largest, Data::OneColumn];
    for (data, rows) in small.map(|data| (data, 3000)).into_iter().chain([(Data::Smallest, 65_536)])
    {
        let (mean, worst) = measure(data, rows);
        println!("{data:?}: {mean:.3} of the bound, and {worst:.3} in the worst column");
        // Among 2048 estimates from 48 samples each, the largest is about 1.4 times the truth.
        assert!((0.75..1.0).contains(&mean) && worst < 1.4, "{data:?}: {mean}, {worst}");
    }
}
