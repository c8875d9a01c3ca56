//! The state of the lookup page, and what the visitor can do to it.

use std::rc::Rc;

use js_sys::{Array, Promise};
use leptos::prelude::*;
use leptos::task::spawn_local;
use wasm_bindgen::{JsCast, JsValue};
use wasm_bindgen_futures::JsFuture;

use super::client::{Client, Database, Kind, Protocol, Step, Trace, Upload, Value};
use super::consent;
use super::failure::Failure;

/// Something that the visitor asked for.
#[derive(Clone, PartialEq)]
pub(super) enum Task {
    Prepare,
    /// With a part for each column of the key.
    Lookup(Vec<String>),
    Forget,
}

#[derive(Clone, PartialEq)]
pub(super) enum Activity {
    /// With no step, a task has been handed to the worker and not yet begun there.
    Working(Option<Step>),
    Done(Task),
    /// The visitor has gone on to type something else.
    Idle,
    Failed(Task, Failure),
}

pub(super) struct Lookup {
    pub(super) asked: String,
    pub(super) database: Database,
    pub(super) value: Option<Value>,
    pub(super) trace: Rc<Trace>,
}

#[derive(Clone, Copy)]
pub(super) struct Visit {
    pub(super) database: RwSignal<Option<Database>>,
    pub(super) protocol: RwSignal<Option<Protocol>>,
    pub(super) activity: RwSignal<Activity>,
    /// The body that the present step is sending.
    pub(super) upload: RwSignal<Option<Upload>>,
    pub(super) lookup: RwSignal<Option<Rc<Lookup>>, LocalStorage>,
    /// The latest lookup in each protocol.
    pub(super) traces: RwSignal<Vec<Rc<Trace>>, LocalStorage>,
    connection: StoredValue<Option<Promise>, LocalStorage>,
    /// How many tasks have begun. Only the latest reports how it ended.
    turn: StoredValue<u32>,
    /// The lookup under way, until the visitor types something else.
    awaited: StoredValue<Option<Task>>,
}

impl Visit {
    /// Connects, and sets up any keys while the visitor types.
    pub(super) fn begin() -> Self {
        let visit = Self {
            database: RwSignal::new(None),
            protocol: RwSignal::new(None),
            activity: RwSignal::new(Activity::Working(None)),
            upload: RwSignal::new(None),
            lookup: RwSignal::new_local(None),
            traces: RwSignal::new_local(Vec::new()),
            connection: StoredValue::new_local(None),
            turn: StoredValue::new(0),
            awaited: StoredValue::new(None),
        };
        visit.start(Task::Prepare);
        visit
    }

    /// Hands `task` to the client at once. Held back until an earlier lookup had ended, its
    /// request would tell the server how long that answer took to unpack.
    pub(super) fn start(self, task: Task) {
        if self.awaited.read_value().as_ref() == Some(&task) {
            return;
        }
        self.awaited.set_value(matches!(task, Task::Lookup(_)).then(|| task.clone()));
        if task != Task::Prepare {
            self.lookup.set(None);
        }
        if !matches!(self.activity.get_untracked(), Activity::Working(_)) {
            self.begin_step(None);
        }
        let turn = self.turn.get_value() + 1;
        self.turn.set_value(turn);
        spawn_local(async move {
            let outcome = self.run(&task, turn).await;
            if self.turn.get_value() == turn {
                let stale = matches!(task, Task::Lookup(_)) && self.awaited.read_value().is_none();
                self.awaited.set_value(None);
                self.activity.set(match outcome {
                    _ if stale => Activity::Idle,
                    Ok(()) => Activity::Done(task),
                    Err(failure) => Activity::Failed(task, failure),
                });
            }
        });
    }

    /// Takes away what was said of the last key, or is about to be, as the visitor types another.
    pub(super) fn dismiss(self) {
        self.awaited.set_value(None);
        if self.lookup.read_untracked().is_some() {
            self.lookup.set(None);
        }
        if let Activity::Done(Task::Lookup(_)) | Activity::Failed(Task::Lookup(_), _) =
            self.activity.get_untracked()
        {
            self.activity.set(Activity::Idle);
        }
    }

    /// Changes the protocol, and repeats a lookup that was under way. Nobody waits for keys that
    /// they no longer want: their upload is broken off.
    pub(super) fn choose(self, protocol: Protocol) {
        self.protocol.set(Some(protocol));
        if matches!(self.activity.get_untracked(), Activity::Working(Some(step)) if step.sets_up())
            && let Some(connection) = self.connection.write_value().take()
        {
            spawn_local(async move {
                if let Ok(client) = JsFuture::from(connection).await {
                    client.unchecked_into::<Client>().close();
                }
            });
        }
        let awaited = self.awaited.write_value().take();
        self.start(awaited.unwrap_or(Task::Prepare));
    }

    /// Has the keys stored or erased, as the visitor now wishes.
    pub(super) fn apply_consent(self) {
        spawn_local(async move {
            let apply = async {
                Ok(JsFuture::from(self.client().await?.remember_keys(consent::given())).await?)
            };
            if let Err(failure) = apply.await
                && !matches!(self.activity.get_untracked(), Activity::Working(_))
            {
                self.activity.set(Activity::Failed(Task::Prepare, failure));
            }
        });
    }

    fn begin_step(self, step: Option<Step>) {
        self.upload.set(None);
        self.activity.set(Activity::Working(step));
    }

    async fn client(self) -> Result<Client, Failure> {
        let connection = match self.connection.get_value() {
            Some(connection) => connection,
            None => Client::connect(
                consent::given(),
                move |step| self.begin_step(Some(step)),
                move |upload| self.upload.set(Some(upload)),
            )?,
        };
        self.connection.set_value(Some(connection.clone()));
        let client = JsFuture::from(connection).await;
        Ok(client.inspect_err(|_| self.connection.set_value(None))?.unchecked_into())
    }

    async fn run(self, task: &Task, turn: u32) -> Result<(), Failure> {
        let client = self.client().await?;
        let database = client.database()?;
        // The protocol is always named, so that it cannot change behind the page's words.
        let protocol = self.protocol.get_untracked().or(database.protocols.first().copied());
        self.protocol.set(protocol);
        self.database.set(Some(database.clone()));
        let named = client.set_protocol(protocol.unwrap_or(Protocol::Onion).name());
        // Consent may have lapsed since the keys were stored.
        let lapsed = !consent::given();
        let erased = if lapsed { client.remember_keys(false).into() } else { JsValue::NULL };
        let done = match task {
            Task::Prepare => client.prepare(),
            Task::Forget => client.forget_keys(),
            Task::Lookup(parts) if database.kind == Kind::Raw => {
                client.by_index(parts.concat().trim().parse().unwrap_or(f64::NAN))
            }
            Task::Lookup(parts) => client.by_key(&parts.join("\t")),
        };
        // The calls are all made by now, and the client keeps them in order.
        let replies = JsFuture::from(Promise::all(&Array::of3(&named, &erased, &done))).await?;
        let database = client.database()?;
        self.database.set(Some(database.clone()));
        if let Task::Lookup(parts) = task
            && self.turn.get_value() == turn
        {
            let trace = Rc::new(client.trace()?);
            self.traces.update(|traces| {
                traces.retain(|other| other.protocol != trace.protocol);
                traces.push(Rc::clone(&trace));
            });
            if self.awaited.read_value().is_some() {
                let value = Value::read(&Array::from(&replies).get(2))?;
                let lookup = Lookup { asked: parts.join(", "), database, value, trace };
                self.lookup.set(Some(Rc::new(lookup)));
            }
        }
        Ok(())
    }
}
