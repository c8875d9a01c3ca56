//! The check at start-up: each kernel must give the CPU's product on each GPU.

use std::sync::{Mutex, PoisonError};

use chacha20::ChaCha20Rng;
use chacha20::rand_core::{Rng, SeedableRng};
use gpir_shared::one_shot::params::{JOIN, N};
use gpir_shared::one_shot::ring::Poly;

use super::kernels::tile::{SLICE, STRIP, Tile, Unit};
use super::layout::{DIAGONAL_ROWS, Extent, RUN_WORDS, Run, add_sums, diagonal_row};
use super::matrix::Matrix;
use crate::Error;
use crate::cuda::gpu::{Gpu, failed_check};
use crate::one_shot::BLOCK_ROWS;

/// Enough for the widest tile.
const COLUMNS: usize = 8 * STRIP;
const JOIN_ROWS: usize = 4 * SLICE;
const ROWS: usize = 12 * SLICE;

/// The tiles for batches of up to `batch` that work on `gpu`, and a warning if tensor cores do not.
pub(super) fn working_tiles(gpu: &Gpu, batch: usize) -> Result<(Vec<Tile>, Option<String>), Error> {
    /// By GPU and batch size, whether its tensor cores passed. Nothing is checked twice.
    static PASSED: Mutex<Vec<((usize, usize), bool)>> = Mutex::new(Vec::new());
    let (mut passed, batch) =
        (PASSED.lock().unwrap_or_else(PoisonError::into_inner), Tile::batch_for(batch));
    let mut tiles = Tile::all(gpu.target.capability);
    tiles.retain(|tile| tile.batch() <= batch);
    let earlier =
        passed.iter().find(|((ordinal, most), _)| *ordinal == gpu.ordinal && *most >= batch);
    let tensor_cores_work = match earlier {
        Some(&(_, work)) => work,
        None => {
            let wrong = wrong_tiles(gpu, &tiles, batch).map_err(|error| match error {
                Error::Device(problem) => failed_check(gpu, &problem),
                error => error,
            })?;
            if wrong.iter().any(|tile| tile.unit == Unit::Dp4a) {
                let problem = "a known byte product differs from the CPU's";
                return Err(failed_check(gpu, problem));
            }
            passed.push(((gpu.ordinal, batch), wrong.is_empty()));
            wrong.is_empty()
        }
    };
    tiles.retain(|tile| tensor_cores_work || tile.unit == Unit::Dp4a);
    let warning = format!(
        "on {gpu}, the tensor cores' product differs from the CPU's, so the slower dp4a is used. \
         Please report this, with the output of `gpir doctor`"
    );
    Ok((tiles, (!tensor_cores_work).then_some(warning)))
}

/// Those whose product of random bytes differs from the plain one. Batches are full, less one query.
fn wrong_tiles(gpu: &Gpu, tiles: &[Tile], batch: usize) -> Result<Vec<Tile>, Error> {
    let mut rng = ChaCha20Rng::from_seed([1; 32]);
    let mut rows = vec![[0; N]; ROWS];
    rng.fill_bytes(rows.as_flattened_mut());
    let join: [Poly; JOIN.digits()] =
        std::array::from_fn(|_| std::array::from_fn(|_| (rng.next_u32() as i32 >> 25) as u32));
    let vectors: Vec<_> = (0..batch * BLOCK_ROWS).map(|_| rng.next_u32()).collect();
    let entry = |row: usize, column: usize| match row.checked_sub(JOIN_ROWS) {
        Some(row) => rows[row][column] as i8 as u32,
        None if column < row => join[0][N + column - row].wrapping_neg(),
        None => join[0][column - row],
    };
    let product = |vector: &[u32]| {
        let term = |row, column| entry(row, column).wrapping_mul(vector[row]);
        let sum =
            |column| (0..JOIN_ROWS + ROWS).fold(0, |sum, row| term(row, column).wrapping_add(sum));
        (0..COLUMNS).map(sum).collect()
    };
    let expected: Vec<Vec<u32>> = vectors.chunks(BLOCK_ROWS).map(product).collect();

    let mut matrix =
        Matrix::new(gpu, Extent { bands: 1, join_rows: JOIN_ROWS, rows: ROWS, batch })?;
    let (mut words, places) = (vec![0; RUN_WORDS], Vec::from_iter(0..DIAGONAL_ROWS + ROWS));
    let run = Run::write(&mut words, &places, |row, bytes| match row.checked_sub(DIAGONAL_ROWS) {
        Some(row) => bytes.copy_from_slice(&rows[row]),
        None => diagonal_row(&join, row, bytes),
    });
    matrix.queue.upload(matrix.inbox.start, &words[..run.words()])?;
    matrix.place(run)?;
    matrix.queue.upload(matrix.inbox.start, &vectors)?;

    let mut wrong = Vec::new();
    for &tile in tiles {
        let queries = tile.batch() - 1;
        matrix.split(queries)?;
        matrix.multiply(tile, queries, [COLUMNS, JOIN_ROWS + ROWS])?;
        matrix.download(queries)?;
        let agrees = |(sums, expected): (&[u32], &Vec<u32>)| {
            let mut columns = vec![0; COLUMNS];
            add_sums(&mut columns, sums);
            columns == *expected
        };
        wrong.extend((!matrix.sums(queries)?.chunks(N).zip(&expected).all(agrees)).then_some(tile));
    }
    Ok(wrong)
}
