//! An answer of the preview server, and how it is sent.

use std::fs::File;
use std::io::{self, Cursor, Read, Write};
use std::path::Path;

use tiny_http::{Method, Request};

pub const HTML: &str = "text/html; charset=utf-8";
pub const SCRIPT: &str = "text/javascript; charset=utf-8";
pub const STYLE: &str = "text/css; charset=utf-8";
pub const JSON: &str = "application/json";
pub const JPEG: &str = "image/jpeg";
const TEXT: &str = "text/plain; charset=utf-8";

/// Nothing is cached, and no other site may embed what we serve. tiny_http can leave a new connection waiting behind
/// idle ones, so none is kept alive; it drops that header from its own responses, which is why we write the head.
const HEADERS: &str = "Allow: GET, HEAD\r\n\
    Cache-Control: no-store\r\n\
    Connection: close\r\n\
    Cross-Origin-Resource-Policy: same-origin\r\n\
    X-Content-Type-Options: nosniff\r\n\
    X-Frame-Options: SAMEORIGIN\r\n";

pub struct Reply {
    status: &'static str,
    kind: &'static str,
    length: u64,
    body: Box<dyn Read>,
}

fn kind_of(path: &Path) -> &'static str {
    match path.extension().unwrap_or_default().to_string_lossy().to_lowercase().as_str() {
        "html" | "htm" => HTML,
        "js" | "mjs" => SCRIPT,
        "css" => STYLE,
        "json" => JSON,
        "jpg" | "jpeg" => JPEG,
        "png" => "image/png",
        "gif" => "image/gif",
        "svg" => "image/svg+xml",
        "webp" => "image/webp",
        "pdf" => "application/pdf",
        "mp4" => "video/mp4",
        "webm" => "video/webm",
        "md" | "tex" | "txt" | "csv" | "tsv" | "bib" | "log" => TEXT,
        _ => "application/octet-stream",
    }
}

impl Reply {
    pub fn new(kind: &'static str, body: impl Into<Vec<u8>>) -> Self {
        let body = body.into();
        Self { status: "200 OK", kind, length: body.len() as u64, body: Box::new(Cursor::new(body)) }
    }

    pub fn refusal(status: &'static str, why: &str) -> Self {
        Self { status, ..Self::new(TEXT, format!("{why}\n")) }
    }

    pub fn file(path: &Path) -> Option<Self> {
        let file = File::open(path).ok()?;
        Some(Self { status: "200 OK", kind: kind_of(path), length: file.metadata().ok()?.len(), body: Box::new(file) })
    }

    /// A browser that has gone is no error.
    pub fn send(self, request: Request) {
        let Self { status, kind, length, body } = self;
        let mut body = body.take(if *request.method() == Method::Head { 0 } else { length });
        let head = format!("HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {length}\r\n{HEADERS}\r\n");
        let mut writer = request.into_writer();
        writer
            .write_all(head.as_bytes())
            .and_then(|()| io::copy(&mut body, &mut writer))
            .and_then(|_| writer.flush())
            .ok();
    }
}
