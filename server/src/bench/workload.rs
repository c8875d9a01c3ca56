//! Random records, and clients that ask for them and check what they get.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use gpir_client::secret::{SecretKey, one_shot};
use gpir_kernels::Phases;
use gpir_shared::params::PLAINTEXT_BYTES;
use gpir_shared::scheme::EvalKeys;
use rayon::prelude::*;

use crate::engine::Loader;
use crate::protocol::{Answer, Encoding, Pipeline, Query};

/// The time of one batch, from its queries to its compressed answers.
pub(super) struct Round {
    pub(super) total: Duration,
    pub(super) phases: Phases,
    pub(super) new_clients: bool,
}

/// Gives the record in an answer.
type Decoder<'a> = Box<dyn FnOnce(Answer) -> Result<Vec<u8>> + 'a>;

pub(super) struct Workload {
    encoding: Encoding,
    records: u64,
    seed: u64,
    /// None where the protocol stores no keys.
    clients: Vec<(SecretKey, Arc<EvalKeys>)>,
    /// Whether each round comes with keys that no back end has seen.
    new_clients: bool,
}

impl Workload {
    pub(super) fn new(
        encoding: Encoding,
        records: u64,
        clients: usize,
        new_clients: bool,
    ) -> Result<Self> {
        let client = |_| {
            let key = SecretKey::generate()?;
            let keys = Arc::new(key.keys()?);
            Ok((key, keys))
        };
        let clients = if encoding.figures().key_bytes > 0 { clients } else { 0 };
        let clients = (0..clients).into_par_iter().map(client).collect::<Result<_>>()?;
        Ok(Self { encoding, records, seed: fastrand::u64(..), clients, new_clients })
    }

    /// A record is made again whenever it is needed, so the plain database takes no memory.
    fn record(&self, record: u64) -> Vec<u8> {
        let mut bytes = vec![0; PLAINTEXT_BYTES];
        fastrand::Rng::with_seed(self.seed ^ record).fill(&mut bytes);
        bytes
    }

    pub(super) fn load(&self, pipeline: &dyn Pipeline) -> Result<()> {
        let mut loader = Loader::new(self.encoding, pipeline);
        (0..self.records).try_for_each(|record| loader.add(record, self.record(record)))?;
        loader.finish()
    }

    fn ask(&self, client: usize, record: u64) -> Result<(Query, Decoder<'_>)> {
        Ok(match self.encoding {
            Encoding::Onion(grid) => {
                let (key, keys) = &self.clients[client];
                let decode = move |answer| match answer {
                    Answer::Onion(answer) => {
                        Ok(key.decode(grid.shape, &grid.mask, record, &answer)?.to_vec())
                    }
                    _ => bail!("an answer is of another protocol"),
                };
                // A back end knows keys by their address.
                let keys = if self.new_clients {
                    Arc::new(EvalKeys::clone(keys))
                } else {
                    Arc::clone(keys)
                };
                (Query::Onion(keys, key.query(grid.shape, record)?), Box::new(decode))
            }
            Encoding::OneShot(matrix) => {
                let (query, opener) = one_shot::ask(matrix.shape, record)?;
                let decode = move |answer| match answer {
                    Answer::OneShot(answer) => Ok(opener.decode(&answer)?.to_vec()),
                    _ => bail!("an answer is of another protocol"),
                };
                (Query::OneShot(query), Box::new(decode))
            }
        })
    }

    /// Each of `batch` clients asks for a random record. A wrong answer is an error.
    pub(super) fn round(&self, pipeline: &dyn Pipeline, batch: usize) -> Result<Round> {
        let records: Vec<_> = (0..batch).map(|_| fastrand::u64(..self.records)).collect();
        let asked = records.iter().enumerate().map(|(client, &record)| self.ask(client, record));
        let (queries, decoders): (Vec<_>, Vec<_>) = asked.collect::<Result<_>>()?;

        // A server announces keys while their queries wait. Here no batch runs meanwhile to hide them.
        let (prepare, start) = (pipeline.key_preparer(), Instant::now());
        for query in &queries {
            if let (Some(prepare), Query::Onion(keys, _)) = (&prepare, query) {
                prepare(keys);
            }
        }
        let (answers, phases) = pipeline.answer(&queries.iter().collect::<Vec<_>>())?;
        let round = Round { total: start.elapsed(), phases, new_clients: self.new_clients };

        ensure!(answers.len() == batch, "{batch} queries got {} answers", answers.len());
        for ((record, decode), answer) in records.into_iter().zip(decoders).zip(answers) {
            ensure!(
                decode(answer)? == self.record(record),
                "the answer for record {record} is wrong"
            );
        }
        Ok(round)
    }
}
