//! The live preview: a server on the loopback address that shows the outputs, and tells its pages when they change.

mod access;
mod board;
mod pdf;
mod reply;
mod routes;

use std::io::ErrorKind;
use std::net::{Ipv4Addr, TcpListener};
use std::sync::Arc;

use orchestrate_engine::model::{Diagnostic, Result};
use orchestrate_engine::watch::Report;
use tiny_http::Server;

use self::board::Board;

/// The first of these that is free is the default.
const PORTS: std::ops::Range<u16> = 4848..4898;

pub struct Preview {
    port: u16,
    board: Arc<Board>,
}

fn listen(port: Option<u16>) -> std::io::Result<TcpListener> {
    let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
    port.map_or_else(|| PORTS.into_iter().find_map(|port| bind(port).ok()).map_or_else(|| bind(0), Ok), bind)
}

impl Preview {
    /// Serves until the process ends.
    pub fn serve(port: Option<u16>) -> Result<Self> {
        let failed = |error: &dyn std::fmt::Display| Diagnostic::new(format!("cannot serve the preview: {error}"));
        let listener = listen(port).map_err(|error| match (error.kind(), port) {
            (ErrorKind::AddrInUse, Some(port)) => {
                failed(&format!("port {port} is in use")).hint("name another port, or none to take a free one")
            }
            _ => failed(&error),
        })?;
        let port = listener.local_addr().map_err(|error| failed(&error))?.port();
        let server = Server::from_listener(listener, None).map_err(|error| failed(&error))?;
        let board = Arc::new(Board::default());
        let shared = board.clone();
        std::thread::spawn(move || {
            for request in server.incoming_requests() {
                let board = shared.clone();
                // A page's request for news waits until there is some.
                std::thread::Builder::new().spawn(move || routes::answer(&request, &board).send(request)).ok();
            }
        });
        Ok(Self { port, board })
    }

    pub fn url(&self) -> String {
        format!("http://{}:{}/", Ipv4Addr::LOCALHOST, self.port)
    }

    pub fn show(&self, report: &Report) {
        self.board.take_in(report);
    }
}
