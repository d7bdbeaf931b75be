//! A readiness probe, so that a container image needs no HTTP client.

use std::{
    io::{Read, Write},
    net::{Ipv4Addr, TcpStream, ToSocketAddrs},
    time::Duration,
};

use anyhow::{Context, ensure};
use clap::Args;

const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Args)]
pub struct Health {
    /// The address that the server listens on.
    #[arg(
        long,
        env = "OKTACAST_LISTEN",
        value_name = "ADDRESS:PORT",
        default_value = "127.0.0.1:8080"
    )]
    listen: String,
}

impl Health {
    pub fn run(self) -> anyhow::Result<()> {
        let mut address = self
            .listen
            .to_socket_addrs()
            .ok()
            .and_then(|mut all| all.next())
            .context("--listen is no address and port")?;
        if address.ip().is_unspecified() {
            address.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        let mut stream = TcpStream::connect_timeout(&address, TIMEOUT)
            .with_context(|| format!("nothing answers on {address}"))?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        stream
            .write_all(b"GET /readyz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")?;
        let mut status = [0; 12];
        stream.read_exact(&mut status).context("the server does not answer yet")?;
        ensure!(status.ends_with(b" 200"), "the server is not ready: it cannot reach its database");
        Ok(())
    }
}
