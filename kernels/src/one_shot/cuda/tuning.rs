//! Times the tiles on the card at start-up, and keeps the fastest for each batch size.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use cudarc::driver::DriverError;
use gpir_shared::one_shot::params::N;

use super::kernels::tile::{BATCHES, SLICE, STRIP, Tile};
use super::matrix::Matrix;

/// A round starts only if it should end within this, which leaves as much again for a bad guess.
pub(super) const BUDGET: Duration = Duration::from_secs(1);
/// How much more of the matrix each round takes than the last.
const GROWTH: usize = 4;

/// The fastest of `tiles` for each batch size that they serve. A model of card is timed once.
pub(super) fn fastest(
    model: &str,
    matrix: &Matrix,
    tiles: Vec<Tile>,
    budget: Duration,
) -> Result<Vec<Tile>, DriverError> {
    /// The model, the tiles that were timed, and those that won.
    type Race = (String, Vec<Tile>, Vec<Tile>);
    static RACES: Mutex<Vec<Race>> = Mutex::new(Vec::new());
    let mut races = RACES.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((.., winners)) = races.iter().find(|race| race.0 == model && race.1 == tiles) {
        return Ok(winners.clone());
    }
    let times = race(matrix, &tiles, budget)?;
    let winner = |batch| {
        let rivals = tiles.iter().zip(&times).filter(|(tile, _)| tile.batch() == batch);
        rivals.min_by_key(|(_, time)| **time).map(|(tile, _)| *tile)
    };
    let winners: Vec<_> = BATCHES.into_iter().filter_map(winner).collect();
    races.push((model.into(), tiles, winners.clone()));
    Ok(winners)
}

/// Each tile's time on as much of the matrix as the budget allows. The first rounds are small, so
/// that a slow card is found out in time, and they wake the card's clocks for the later ones.
fn race(matrix: &Matrix, tiles: &[Tile], budget: Duration) -> Result<Vec<Duration>, DriverError> {
    let (extent, start) = (matrix.extent, Instant::now());
    let whole = [extent.bands * N, extent.depth()];
    let (mut part, mut times, mut repeats) =
        ([8 * STRIP, 8 * SLICE], vec![Duration::MAX; tiles.len()], 0);
    loop {
        let round = Instant::now();
        for (&tile, least) in tiles.iter().zip(&mut times) {
            matrix.multiply(tile, tile.batch().min(extent.batch), part)?;
            *least = matrix.time()?.min(*least);
        }
        // Of several times for the whole matrix, the least counts.
        repeats += usize::from(part == whole);
        let next = round.elapsed() * if part == whole { 1 } else { GROWTH as u32 };
        if repeats == 3 || start.elapsed() + next > budget {
            return Ok(times);
        }
        if let Some(side) = (0..2).find(|&side| part[side] < whole[side]) {
            part[side] = whole[side].min(GROWTH * part[side]);
            times.fill(Duration::MAX);
        }
    }
}
