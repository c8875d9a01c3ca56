//! What the Rust client shows a server over real connections.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use gpir_client::{Client, Error, Protocol};
use gpir_shared::wire::{self, Offer, Question};

use crate::mock::{Mock, record};

struct Heard {
    connection: usize,
    head: String,
    body: Vec<u8>,
}

#[derive(Default)]
struct State {
    mock: Mock,
    heard: Vec<Heard>,
    open: usize,
}

/// Serves a mock on loopback, and offers each client all that it might bring back.
fn serve(mock: Mock) -> (String, Arc<Mutex<State>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let state = Arc::new(Mutex::new(State { mock, ..State::default() }));
    let shared = Arc::clone(&state);
    thread::spawn(move || {
        for (number, stream) in listener.incoming().enumerate() {
            let (state, mut stream) = (Arc::clone(&shared), BufReader::new(stream.unwrap()));
            state.lock().unwrap().open += 1;
            thread::spawn(move || {
                while answer(&mut stream, number, &state).is_some() {}
                state.lock().unwrap().open -= 1;
            });
        }
    });
    (url, state)
}

fn answer(
    stream: &mut BufReader<TcpStream>,
    connection: usize,
    state: &Mutex<State>,
) -> Option<()> {
    let lines = stream.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let head = lines.collect::<Vec<_>>().join("\n");
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    stream.read_exact(&mut body).ok()?;
    let mut state = state.lock().unwrap();
    let (status, reply) = state.mock.respond(head.split(' ').nth(1)?);
    let marks = "set-cookie: id=MARK\r\netag: \"MARK\"\r\nlocation: /MARK";
    let start =
        format!("HTTP/1.1 {status} x\r\n{marks}\r\ncontent-length: {}\r\n\r\n", reply.len());
    let written = stream.get_mut().write_all(&[start.as_bytes(), reply].concat());
    state.heard.push(Heard { connection, head, body });
    written.ok()
}

fn wait_until_closed(state: &Mutex<State>) {
    let start = Instant::now();
    while state.lock().unwrap().open > 0 {
        assert!(start.elapsed().as_secs() < 60, "a connection was left open");
        thread::sleep(Duration::from_millis(1));
    }
}

#[test]
fn no_connection_outlives_a_lookup_and_no_redirect_is_followed() {
    for &protocol in Protocol::ALL {
        let statuses = vec![200, 301, 302, 303, 307, 308];
        let (url, state) = serve(Mock { statuses, ..Mock::new(protocol, &record()) });
        let mut client = Client::connect(&url).unwrap();
        assert!(client.get("heavy").unwrap().is_some());
        wait_until_closed(&state);
        for _ in 0..5 {
            assert!(matches!(client.get("key"), Err(Error::Refused { status: 301..=308, .. })));
        }
        assert!(!state.lock().unwrap().heard.iter().any(|heard| heard.head.contains("MARK")));
    }
}

#[test]
fn after_forgetting_nothing_from_before_comes_back() {
    let (url, state) = serve(Mock::with_mask(Protocol::Onion, &record(), 1));
    let mut client = Client::connect(&url).unwrap();
    client.forget_keys();
    wait_until_closed(&state);
    client.get("key").unwrap();
    client.forget_keys();
    state.lock().unwrap().mock = Mock::with_mask(Protocol::Onion, &record(), 2);
    assert!(client.get("key").unwrap().is_some());

    let State { mock, heard, .. } = &*state.lock().unwrap();
    assert_eq!(
        heard.iter().map(|heard| heard.connection).collect::<Vec<_>>(),
        [0, 1, 1, 1, 2, 2, 2]
    );
    let [before, after] = [3, 6].map(|at| Question::from_bytes(&heard[at].body).unwrap());
    assert!(before.keys != after.keys && before.epoch != after.epoch);
    assert_eq!(after.epoch, Offer::from_bytes(&mock.manifest).unwrap().manifest.epoch());
}

#[test]
fn one_shot_questions_share_no_connection_and_no_more_than_their_shape() {
    let (url, state) = serve(Mock::new(Protocol::OneShot, &record()));
    let mut client = Client::connect(&url).unwrap();
    assert!(client.get_many(&["key"; 40]).into_iter().all(|found| found.open().unwrap().is_some()));

    let heard = &mut state.lock().unwrap().heard;
    heard.sort_by_key(|heard| heard.connection);
    assert!(heard.iter().map(|heard| heard.connection).eq(0..41));
    let [_, first, others @ ..] = &heard[..] else { panic!("no question came") };
    assert!(
        first.head.contains(wire::one_shot::QUERY) && others.iter().all(|o| o.head == first.head)
    );
    let shared = |&at: &usize| others.iter().all(|other| other.body[at] == first.body[at]);
    // The version, the count of bands and the length.
    assert_eq!((0..first.body.len()).filter(shared).collect::<Vec<_>>(), [0, 1, 2, 3, 4, 5]);
}
