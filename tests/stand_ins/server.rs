//! An HTTP server that can misbehave.

use std::{
    collections::HashMap,
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::Arc,
    thread,
    time::Duration,
};

/// How long a client may stay silent, or leave a reply unread.
const IDLE_TIMEOUT: Duration = Duration::from_secs(240);

pub struct Request {
    pub path: String,
    pub query: Vec<(String, String)>,
    pub headers: HashMap<String, String>,
    pub body: String,
}

impl Request {
    pub fn values(&self, name: &str) -> Vec<&str> {
        self.query.iter().filter(|(own, _)| own == name).map(|(_, value)| value.as_str()).collect()
    }

    pub fn value(&self, name: &str) -> Result<&str, String> {
        self.values(name).pop().ok_or(format!("`{name}` is missing"))
    }

    pub fn has_only(&self, names: &[&str]) -> Result<(), String> {
        let unknown = self.query.iter().find(|(name, _)| !names.contains(&name.as_str()));
        unknown.map_or(Ok(()), |(name, _)| Err(format!("`{name}` is unknown")))
    }
}

#[derive(Clone)]
pub enum Reply {
    /// The status, `Retry-After` in seconds, and the body.
    Whole(u16, Option<u32>, Vec<u8>),
    /// To this URL.
    Redirect(String),
    /// A byte now and then, for as long as anyone listens.
    Endless,
}

impl Reply {
    pub fn of(status: u16, body: impl Into<Vec<u8>>) -> Self {
        Self::Whole(status, None, body.into())
    }
}

/// Listens on a free port of loopback, and returns its URL.
pub fn start(answer: impl Fn(Request) -> Reply + Send + Sync + 'static) -> String {
    let (listener, answer) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(answer));
    let url = format!("http://{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let answer = answer.clone();
            thread::spawn(move || {
                stream.set_read_timeout(Some(IDLE_TIMEOUT))?;
                stream.set_write_timeout(Some(IDLE_TIMEOUT))?;
                read(&stream).and_then(|request| write(&mut stream, answer(request)))
            });
        }
    });
    url
}

fn read(stream: &TcpStream) -> io::Result<Request> {
    let mut reader = BufReader::new(stream);
    let head: Vec<String> =
        reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let target =
        head.first().and_then(|line| line.split(' ').nth(1)).ok_or(io::ErrorKind::InvalidData)?;
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let headers = head.iter().filter_map(|line| line.split_once(": "));
    let headers: HashMap<String, String> =
        headers.map(|(name, value)| (name.to_lowercase(), value.into())).collect();
    let length = headers.get("content-length").map_or(0, |length| length.parse().unwrap());
    let query = form_urlencoded::parse(query.as_bytes()).into_owned().collect();
    Ok(Request {
        path: path.into(),
        query,
        headers,
        body: io::read_to_string(reader.take(length))?,
    })
}

fn write(stream: &mut TcpStream, reply: Reply) -> io::Result<()> {
    if let Reply::Redirect(url) = &reply {
        return write!(stream, "HTTP/1.1 307 X\r\nlocation: {url}\r\ncontent-length: 0\r\n\r\n");
    }
    let Reply::Whole(status, retry_after, body) = reply else {
        stream.write_all(b"HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n")?;
        loop {
            stream.write_all(b" ")?;
            thread::sleep(Duration::from_millis(100));
        }
    };
    let retry_after =
        retry_after.map(|seconds| format!("retry-after: {seconds}\r\n")).unwrap_or_default();
    let head = format!(
        "HTTP/1.1 {status} X\r\nconnection: close\r\n{retry_after}content-length: {}\r\n\r\n",
        body.len()
    );
    stream.write_all(&[head.into_bytes(), body].concat())
}
