//! A small HTTP server on loopback, which answers as it is told and counts what it sends.
#![allow(dead_code, reason = "the tests and the benchmark each use a part of it")]

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread;

/// A request as it arrived.
#[derive(Clone, Debug)]
pub struct Request {
    /// How many came before it.
    pub number: usize,
    pub method: String,
    /// The path and the query.
    pub target: String,
    /// With their names in lower case.
    pub headers: BTreeMap<String, String>,
    pub body: Arc<Vec<u8>>,
}

impl Request {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(String::as_str)
    }

    /// The first and the last byte that it asks for.
    pub fn range(&self) -> Option<(usize, usize)> {
        let (first, last) = self.header("range")?.strip_prefix("bytes=")?.split_once('-')?;
        Some((first.parse().ok()?, last.parse().unwrap_or(usize::MAX)))
    }
}

/// What to answer.
pub struct Reply<'a> {
    status: u16,
    headers: Vec<(&'static str, String)>,
    body: &'a [u8],
    end: End,
}

/// What becomes of the connection after a reply.
#[derive(PartialEq)]
enum End {
    Stays,
    Closes,
    Stalls,
}

impl<'a> Reply<'a> {
    pub fn new(status: u16, body: &'a [u8]) -> Self {
        Self { status, headers: Vec::new(), body, end: End::Stays }
            .with("content-length", body.len())
    }

    /// The range of `file` that `request` asks for.
    pub fn range(request: &Request, file: &'a [u8]) -> Self {
        match request.range() {
            None => Self::new(200, file),
            Some((first, _)) if first >= file.len() => Self::new(416, b""),
            Some((first, last)) => {
                let last = last.min(file.len() - 1);
                let range = format!("bytes {first}-{last}/{}", file.len());
                Self::new(206, &file[first..=last]).with("content-range", range)
            }
        }
    }

    pub fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }

    pub fn with_status(self, status: u16) -> Self {
        Self { status, ..self }
    }

    /// Ends the body by closing the connection, as HTTP/1.0 does.
    pub fn without_length(mut self) -> Self {
        self.headers.retain(|(name, _)| *name != "content-length");
        Self { end: End::Closes, ..self }
    }

    /// Closes the connection after at most `len` bytes of the body.
    pub fn cut_at(self, len: usize) -> Self {
        Self { body: &self.body[..len.min(self.body.len())], end: End::Closes, ..self }
    }

    /// Falls silent after at most `len` bytes of the body.
    pub fn stalling_at(self, len: usize) -> Self {
        Self { end: End::Stalls, ..self.cut_at(len) }
    }
}

type Answer = dyn for<'a> Fn(&Request, &'a [u8]) -> Reply<'a> + Send + Sync;

/// It stops when it is dropped.
pub struct Server {
    /// As `127.0.0.1:PORT`.
    pub address: String,
    state: Arc<State>,
}

struct State {
    file: Vec<u8>,
    answer: Box<Answer>,
    requests: Mutex<Vec<Request>>,
    sent: AtomicUsize,
    is_stopped: AtomicBool,
    /// Whether it answers a PUT without reading its body.
    refuses_puts: AtomicBool,
}

impl Server {
    /// `answer` is given each request, and `file`.
    pub fn new(
        file: Vec<u8>,
        answer: impl for<'a> Fn(&Request, &'a [u8]) -> Reply<'a> + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let state = Arc::new(State {
            file,
            answer: Box::new(answer),
            requests: Mutex::default(),
            sent: 0.into(),
            is_stopped: false.into(),
            refuses_puts: false.into(),
        });
        let server = Self { address: listener.local_addr().unwrap().to_string(), state };
        let state = Arc::clone(&server.state);
        thread::spawn(move || {
            for client in listener.incoming().take_while(|_| !state.is_stopped.load(SeqCst)) {
                let state = Arc::clone(&state);
                // A client may leave at any time.
                thread::spawn(move || state.serve(&client?));
            }
        });
        server
    }

    /// One that has `file` under every name, and no faults.
    pub fn of(file: Vec<u8>) -> Self {
        Self::new(file, |request, file| Reply::range(request, file))
    }

    /// One that answers a PUT before it has read the body, so the reply must close the connection.
    pub fn refusing_puts(answer: fn(&Request) -> Reply<'static>) -> Self {
        let server = Self::new(Vec::new(), move |request, _| answer(request));
        server.state.refuses_puts.store(true, SeqCst);
        server
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}/{path}", self.address)
    }

    pub fn requests(&self) -> Vec<Request> {
        self.state.requests.lock().unwrap().clone()
    }

    /// The requests, and the bytes of the replies' bodies, since the last call.
    pub fn take_totals(&self) -> (usize, usize) {
        (self.state.requests.lock().unwrap().drain(..).count(), self.state.sent.swap(0, SeqCst))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.state.is_stopped.store(true, SeqCst);
        let _only_wakes_it = TcpStream::connect(&self.address);
    }
}

impl State {
    fn serve(&self, mut client: &TcpStream) -> io::Result<()> {
        client.set_nodelay(true)?;
        let mut input = BufReader::new(client);
        loop {
            let request = self.receive(&mut input)?;
            let reply = (self.answer)(&request, &self.file);
            let mut head = format!("HTTP/1.1 {} Whatever\r\n", reply.status);
            head.extend(reply.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
            self.sent.fetch_add(reply.body.len(), SeqCst);
            client.write_all((head + "\r\n").as_bytes())?;
            client.write_all(reply.body)?;
            match reply.end {
                End::Stays => {}
                End::Closes => return Ok(()),
                End::Stalls => return io::copy(&mut input, &mut io::sink()).map(drop),
            }
        }
    }

    fn receive(&self, input: &mut impl BufRead) -> io::Result<Request> {
        let mut lines = input.lines().map_while(Result::ok).take_while(|line| !line.is_empty());
        let first = lines.next().ok_or(io::ErrorKind::UnexpectedEof)?;
        let field = |line: String| {
            line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()))
        };
        let headers: BTreeMap<_, _> = lines.filter_map(field).collect();
        let mut body = vec![0; headers.get("content-length").map_or(0, |it| it.parse().unwrap())];
        if !(first.starts_with("PUT") && self.refuses_puts.load(SeqCst)) {
            Read::read_exact(input, &mut body)?;
        }
        let [method, target] = [0, 1].map(|at| first.split(' ').nth(at).unwrap().to_owned());
        let mut requests = self.requests.lock().unwrap();
        let request =
            Request { number: requests.len(), method, target, headers, body: body.into() };
        requests.push(request.clone());
        Ok(request)
    }
}
