//! What the preview serves, and what it refuses.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::symlink;

use crate::watcher::{Watcher, steps, sweave};

/// The host and port at which it serves.
fn address(watcher: &mut Watcher) -> String {
    watcher.event("serving")["url"].as_str().unwrap().trim_start_matches("http://").trim_end_matches('/').to_owned()
}

/// The status and the body.
fn ask(address: &str, method: &str, path: &str, host: &str) -> (u16, String) {
    let (mut stream, mut reply) = (TcpStream::connect(address).unwrap(), String::new());
    write!(stream, "{method} {path} HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\n\r\n").unwrap();
    stream.read_to_string(&mut reply).unwrap();
    (reply[9..12].parse().unwrap(), reply.split_once("\r\n\r\n").unwrap().1.to_owned())
}

#[test]
fn it_serves_outputs_and_what_they_refer_to_and_nothing_else() {
    let sandbox = steps(&[("page", "cp page.in page.html; ln -s ../secret.txt made.txt")]);
    let links = [
        "a%20b.css", "../secret.txt", "out.txt", "in.txt", "_part.Rmd", "orchestrate.yaml", ".orchestrate/graph.sqlite",
    ];
    let page: String = links.iter().map(|link| format!("<a href=\"{link}\">")).collect();
    sandbox.file("page.in", &page).file("a b.css", "p { background: url(img/dot.png) }").file("img/dot.png", "dot");
    sandbox.file("../secret.txt", "secret").file("data.csv", "secret").file("_part.Rmd", "secret");
    symlink("../secret.txt", sandbox.path("out.txt")).unwrap();
    symlink("_part.Rmd", sandbox.path("in.txt")).unwrap();
    let mut watcher = Watcher::start(&sandbox, &["--serve", "0"]);
    let address = address(&mut watcher);
    watcher.build().exits(0);
    let get = |path: &str| ask(&address, "GET", path, &address);
    assert!(address.starts_with("127.0.0.1:"));
    assert_eq!(get("/files/page.html"), (200, page));
    assert_eq!(get("/files/img/dot.png"), (200, "dot".into()));
    let secret = sandbox.outside("secret.txt").display().to_string();
    let others =
        ["data.csv", "page.in", "made.txt", "img", "", "%2e%2e/secret.txt", "..%2fsecret.txt", "%ff%00", &secret];
    for name in links[1..].iter().chain(&others) {
        for route in ["/files/", "/pages/"] {
            assert_eq!(get(&format!("{route}{name}")).0, 404, "{route}{name}");
        }
    }
    for (host, status) in [("localhost:1", 200), ("example.org", 403), ("localhost.example.org:80", 403), ("", 403)] {
        assert_eq!(ask(&address, "GET", "/state", host).0, status, "{host}");
    }
    assert_eq!(ask(&address, "HEAD", "/files/page.html", &address), (200, String::new()));
    for method in ["POST", "PUT", "DELETE"] {
        assert_eq!(ask(&address, method, "/files/page.html", &address).0, 405);
    }
}

#[test]
fn a_word_after_serve_is_a_target_and_a_default_port_that_is_taken_moves_on() {
    let (one, other) = (sweave("1"), steps(&[("a", "true"), ("b", "true")]));
    let mut first = Watcher::start(&one, &["--weave-only", "--serve"]);
    let taken = address(&mut first);
    let mut second = Watcher::start(&other, &["--serve", "b"]);
    assert_ne!(address(&mut second), taken);
    assert_eq!(second.build().fields("started", "unit"), ["b"]);
}

#[test]
fn a_named_port_that_is_taken_is_an_error() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    steps(&[("a", "true")]).run(&["watch", "--serve", &port]).exits(2).says("is in use");
}
