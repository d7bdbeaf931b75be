use std::{
    io::{Read, Write},
    net::TcpListener,
    os::unix::net::UnixStream,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::Duration,
};

/// A way to a test's database that can go silent, as a cut cable does: nothing is closed.
pub struct Proxy {
    pub url: String,
    is_cut: Arc<AtomicBool>,
}

impl Proxy {
    pub fn to(socket: PathBuf) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!(
            "postgres://oktacast@{}/postgres?sslmode=disable",
            listener.local_addr().unwrap()
        );
        let is_cut = Arc::new(AtomicBool::new(false));
        let shared = is_cut.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = UnixStream::connect(&socket) else { continue };
                client.set_nodelay(true).unwrap();
                relay(client.try_clone().unwrap(), server.try_clone().unwrap(), shared.clone());
                relay(server, client, shared.clone());
            }
        });
        Self { url, is_cut }
    }

    pub fn set_cut(&self, is_cut: bool) {
        self.is_cut.store(is_cut, Ordering::Relaxed);
    }
}

fn relay(
    mut from: impl Read + Send + 'static,
    mut to: impl Write + std::os::fd::AsFd + Send + 'static,
    is_cut: Arc<AtomicBool>,
) {
    thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        loop {
            let read = from.read(&mut buffer).unwrap_or(0);
            while is_cut.load(Ordering::Relaxed) {
                thread::sleep(Duration::from_millis(20));
            }
            if read == 0 || to.write_all(&buffer[..read]).is_err() {
                let _ = rustix::net::shutdown(&to, rustix::net::Shutdown::Both);
                return;
            }
        }
    });
}
