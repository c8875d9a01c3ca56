//! The lookups of one call, which go out in rounds of several side by side.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use gpir_shared::layout::Error::{NeedsIndex, NeedsKey};
use gpir_shared::layout::{self, Kind, Layout};
use gpir_shared::wire::KeyId;

use super::clock::steady;
use super::retry::{Retry, Setback};
use super::scheme::{Decrypted, Scheme};
use super::{Described, Identity, Step, Target, Transport};
use crate::Error;
use crate::unopened::{Answered, Unopened};

/// A server's batch, by default.
const WIDEST_ROUND: usize = 32;
/// What the messages and records of a round may take.
const ROUND_BYTES: usize = 32 << 20;
/// The time that is set aside to prepare a round's keys, for each and for three more. In WebAssembly
/// on a server's core, the slowest key that a database can hold takes about as long.
const KEY_TIME: Duration = Duration::from_micros(250);
/// The same to copy a value that has no padding, for each KiB of a record and for 32 more.
const COPY_TIME: Duration = Duration::from_micros(4);

pub(super) struct Call<'a> {
    targets: &'a [Target<'a>],
    /// The numbers of the targets that have no answer yet, each with the keys that it was asked under.
    waiting: VecDeque<(usize, Option<KeyId>)>,
    answers: Vec<Option<Answered>>,
    /// The most that the next round takes. It halves when the server or the line cannot keep up.
    width: usize,
}

impl<'a> Call<'a> {
    pub(super) fn new(targets: &'a [Target<'a>]) -> Self {
        let waiting = (0..targets.len()).map(|number| (number, None)).collect();
        let answers = targets.iter().map(|_| None).collect();
        Self { targets, waiting, answers, width: WIDEST_ROUND }
    }

    pub(super) fn waiting(&self) -> usize {
        self.waiting.len()
    }

    /// The outcomes. A call that ends early gives its `error` to each lookup that has no answer.
    pub(super) fn finish(self, error: Option<&Error>) -> Vec<Unopened> {
        let outcome = |answer: Option<_>| answer.map(Ok).or_else(|| error.cloned().map(Err));
        self.answers.into_iter().filter_map(outcome).map(Unopened::new).collect()
    }

    /// Fails if the next lookup does not suit the database, before any keys are made for it.
    pub(super) fn check(&self, layout: &Layout) -> Result<(), layout::Error> {
        match (self.waiting.front().map(|&(number, _)| self.targets[number]), layout.kind()) {
            (Some(Target::Key(_)), Kind::Raw) => Err(NeedsIndex),
            (Some(Target::Index(_)), kind) if kind != Kind::Raw => Err(NeedsKey),
            _ => Ok(()),
        }
    }

    /// How many lookups fit the next round.
    pub(super) fn room(&self, scheme: &impl Scheme, layout: &Layout) -> usize {
        widest(scheme, layout).min(self.width).min(self.waiting())
    }

    /// Counts up to `room` lookups against a secret, each only once, and says how many it serves.
    pub(super) fn spend(&mut self, room: usize, identity: &mut Identity) -> usize {
        let served = room.min(identity.lease.lookups);
        for (_, asked_under) in self.waiting.iter_mut().take(served) {
            let again = asked_under.replace(identity.keys) == Some(identity.keys);
            identity.lease.lookups -= usize::from(!again);
        }
        served
    }

    /// Where the next `count` lookups lead.
    fn locate(&self, count: usize, layout: &Layout) -> Result<Vec<layout::Target>, layout::Error> {
        let targets = self.waiting.iter().take(count).map(|&(number, _)| self.targets[number]);
        let prepare = |target| match target {
            Target::Key(key) => layout.prepare_key(key),
            Target::Index(_) => Err(NeedsKey),
        };
        if layout.kind() != Kind::Raw {
            let time = KEY_TIME * (count as u32 + 3);
            let keys: Vec<_> = steady(time, || targets.map(prepare).collect());
            return keys.into_iter().map(|key| Ok(layout.locate(key?))).collect();
        }
        let locate = |target| match target {
            Target::Key(_) => Err(NeedsIndex),
            Target::Index(index) => layout.locate_index(index),
        };
        targets.map(locate).collect()
    }

    /// Makes the next `count` lookups. Those that fail keep their turn, and the first failure
    /// is returned. Nothing decrypted has a say in either.
    pub(super) async fn round(
        &mut self,
        transport: &mut impl Transport,
        retry: &mut Retry,
        scheme: &impl Scheme,
        described: &Described,
        count: usize,
    ) -> Result<(), Setback> {
        transport.begin(Step::MakeQuery);
        let layout = described.offer.manifest.layout();
        let places = self.locate(count, layout)?;
        let asked = places.iter().map(|place| scheme.ask(place.record() as u64));
        let (questions, openers): (Vec<_>, Vec<_>) = asked.collect::<Result<_, _>>()?;
        let mut requests: Vec<_> = questions.iter().map(|body| scheme.request(body)).collect();
        requests.iter_mut().for_each(|request| request.abreast = count);
        transport.begin(Step::SendQuery);
        let outcomes = transport.send_all(&requests).await;

        let responses: Vec<_> = outcomes.into_iter().map(|outcome| retry.judge(outcome)).collect();
        if responses.iter().any(Result::is_ok) {
            transport.begin(Step::Decode);
        }
        // A list that one round cannot hold would otherwise keep a whole record for each key.
        let shrink = self.targets.len() > widest(scheme, layout);
        let (mut turn, mut first_setback) = (0, None);
        for ((response, opener), place) in responses.into_iter().zip(openers).zip(places) {
            let answer = response.and_then(|response| {
                Ok(search(scheme.decrypt(&opener, response.bytes())?, place, described, shrink)?)
            });
            match answer {
                Ok(answer) => {
                    self.answers[self.waiting[turn].0] = Some(answer);
                    self.waiting.remove(turn);
                }
                Err(setback) => {
                    turn += 1;
                    first_setback.get_or_insert(setback);
                }
            }
        }
        self.width = match first_setback {
            Some(Setback { wait: Some(_), .. }) => count.div_ceil(2),
            _ => WIDEST_ROUND.min(self.width + 1),
        };
        first_setback.map_or(Ok(()), Err)
    }
}

/// The most lookups that a round has memory for.
fn widest(scheme: &impl Scheme, layout: &Layout) -> usize {
    let bytes = scheme.question_bytes() + scheme.request(&[]).max_response + layout.record_bytes();
    (ROUND_BYTES / bytes).clamp(1, WIDEST_ROUND)
}

/// A spoiled record is searched too, or the time until the next request would give it away.
fn search(
    Decrypted { timing, record, verdict }: Decrypted,
    place: layout::Target,
    Described { offer, schema }: &Described,
    shrink: bool,
) -> Result<Answered, layout::Error> {
    let mut stored = offer.manifest.layout().search(&place, &record)?;
    let copy_time = COPY_TIME * (record.len() as u32 / 1024 + 32) * u32::from(shrink);
    if shrink {
        steady(copy_time, || stored.shrink());
    }
    let (schema, key) = (Arc::clone(schema), place.into_key());
    Ok(Answered { schema, key, stored, verdict, timing, copy_time })
}
