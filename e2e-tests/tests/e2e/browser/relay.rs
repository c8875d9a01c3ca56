//! Stands between a browser and a server, to overhear requests.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::harness::Server;

pub(crate) struct Relay {
    pub(crate) url: String,
    heads: Mutex<Vec<String>>,
}

impl Relay {
    pub(crate) fn start(server: &Server) -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let relay = Arc::new(Self { url, heads: Mutex::default() });
        let (shared, address) = (Arc::clone(&relay), server.address().to_owned());
        thread::spawn(move || -> io::Result<()> {
            loop {
                let (near, far) = (listener.accept()?.0, TcpStream::connect(&address)?);
                let (relay, from, to) = (Arc::clone(&shared), near.try_clone()?, far.try_clone()?);
                thread::spawn(move || relay.pass_on(&from, &to).and(to.shutdown(Shutdown::Write)));
                thread::spawn(move || {
                    io::copy(&mut &far, &mut &near).and(near.shutdown(Shutdown::Both))
                });
            }
        });
        relay
    }

    /// The line and headers of each request to the API so far.
    pub(crate) fn heads(&self) -> Vec<String> {
        self.heads.lock().unwrap().clone()
    }

    fn pass_on(&self, mut from: &TcpStream, mut to: &TcpStream) -> io::Result<()> {
        let mut buffer = [0; 8192];
        while let count @ 1.. = from.read(&mut buffer)? {
            let text = String::from_utf8_lossy(&buffer[..count]);
            if text.starts_with("GET /v1/") || text.starts_with("POST /v1/") {
                self.heads.lock().unwrap().extend(text.split("\r\n\r\n").next().map(String::from));
            }
            to.write_all(&buffer[..count])?;
        }
        Ok(())
    }
}
