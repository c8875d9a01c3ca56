use gpir_client::secret::one_shot::ask_predictably;
use gpir_kernels::cpu::{Options, Simd};
use gpir_kernels::one_shot::cpu::Cpu;
use gpir_kernels::one_shot::reference::{self, Reference};
use gpir_kernels::one_shot::{Backend, Change, PACKING_ROWS, Packing, Shard, merge};
use gpir_shared::one_shot::Shape;
use gpir_shared::one_shot::params::N;

use crate::data::{Data, SEED, load, packer, packings};

fn with(simd: Simd, threads: usize) -> Options {
    let mut options = Options::default();
    (options.simd, options.threads) = (Some(simd), threads.try_into().ok());
    options
}

fn same(x: &Packing, y: &Packing) -> bool {
    let rows = (0..PACKING_ROWS).all(|row| x.bytes::<N>(row, 0) == y.bytes::<N>(row, 0));
    rows && x.a() == y.a() && x.join() == y.join()
}

/// A full block of rows and a few more, so that both ways to a hint are taken.
#[test]
fn each_instruction_set_gives_the_references_packing_and_answers() {
    let shape = Shape::new(N + 3, 1, 1).unwrap();
    let (shard, mut records) =
        (Shard::whole(shape).split(8).remove(1), Data::Extremes.records(N + 3, 2 * N));
    records[5].truncate(N + 70);
    records[6].clear();
    let row = |record: &Vec<u8>| std::array::from_fn(|j| record.get(N + j).copied().unwrap_or(0));
    let hint = reference::hint(&records.iter().map(row).collect::<Vec<_>>());
    let packing = [reference::pack(1, &hint, &SEED).unwrap()];

    let asked: Vec<_> =
        [0, 5, N as u64 + 2].map(|r| ask_predictably(r, shape, r).unwrap().0).into();
    let batch: Vec<_> = asked.iter().collect();
    let expected =
        load(Reference::new(shard.clone()), &records, &packing).evaluate(&batch).unwrap();
    for (simd, threads) in Simd::available().into_iter().zip([3, 1, 2]) {
        let options = with(simd, threads);
        assert!(same(&packings(&mut packer(&shard, &options, &records))[0], &packing[0]), "{simd}");
        let mut cpu = load(Cpu::new(shard.clone(), &options).unwrap(), &records, &packing);
        assert!(cpu.evaluate(&batch).unwrap() == expected, "{simd}");
        assert!(cpu.evaluate(&batch[1..2]).unwrap().b == expected.b[1..2], "{simd}");
        assert!(cpu.evaluate(&[]).unwrap().b.is_empty());
    }
}

#[test]
fn every_split_gives_the_same_answers_and_they_decode() {
    let (shape, options) = (Shape::new(1030, 2, 1).unwrap(), Options::default());
    let (whole, records) = (Shard::whole(shape), Data::Text.records(2059, shape.record_bytes()));
    let packings = packings(&mut packer(&whole, &options, &records));
    let wanted = [0, 1029, 1030, 2058, 2059];
    let asked = wanted.map(|record| ask_predictably(record, shape, record).unwrap());
    let batch: Vec<_> = asked.iter().map(|(query, _)| query).collect();

    let [answers, others @ ..] = [1, 3, 37].map(|parts| {
        let evaluate =
            |shard| load(Cpu::new(shard, &options).unwrap(), &records, &packings).evaluate(&batch);
        let partials: Vec<_> =
            whole.split(parts).into_iter().map(|s| evaluate(s).unwrap()).collect();
        assert!(merge(shape, batch.len(), &partials[parts.min(3)..]).is_err());
        merge(shape, batch.len(), &partials).unwrap()
    });
    assert!(others.iter().all(|other| *other == answers));
    let zeros = vec![0; shape.record_bytes()];
    for ((record, (_, opener)), answer) in wanted.iter().zip(&asked).zip(&answers) {
        assert!(
            *opener.decode(answer).unwrap() == *records.get(*record as usize).unwrap_or(&zeros)
        );
    }
    assert!(asked[0].1.decode(&answers[1]).is_err());
}

#[test]
fn an_update_packs_only_its_bands_and_gives_what_a_fresh_load_would() {
    let (shape, options) = (Shape::new(2 * N, 1, 1).unwrap(), Options::default());
    let (shard, old) =
        (Shard::whole(shape).split(4).remove(0), Data::Largest.records(2 * N, N + 9));
    let mut updated = packer(&shard, &options, &old);
    assert_eq!(packings(&mut updated).len(), 2);

    let mut new = old.clone();
    for record in [0, 1, N - 1].into_iter().chain(N + 100..N + 200) {
        new[record].truncate(N);
        new[record].extend([128; 5]);
    }
    let change = |r: usize| Change { record: r as u64, old: &old[r], new: &new[r] };
    updated.change(&(0..2 * N).map(change).collect::<Vec<_>>()).unwrap();
    let (changed, fresh) = (packings(&mut updated), packings(&mut packer(&shard, &options, &new)));
    assert!(changed.len() == 1 && same(&changed[0], &fresh[1]));
}

#[test]
fn what_does_not_fit_is_refused() {
    let shape = Shape::new(3, 1, 1).unwrap();
    let mut cpu = Cpu::new(Shard::whole(shape), &Options::default()).unwrap();
    assert!(cpu.store(&[(3, &[1])]).unwrap_err().to_string().contains("only 3 records"));
    assert!(cpu.store(&[(0, &[1; 16385])]).unwrap_err().to_string().contains("16385 bytes"));
    let other = ask_predictably(0, Shape::new(4, 1, 1).unwrap(), 0).unwrap().0;
    assert!(cpu.answer(&[&other]).unwrap_err().to_string().contains("not for 3 rows"));
}
