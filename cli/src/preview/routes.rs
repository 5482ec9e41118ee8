//! Which request gets which answer.

use serde_json::json;
use tiny_http::{Method, Request};

use super::board::Board;
use super::pdf;
use super::reply::{HTML, JPEG, JSON, Reply, SCRIPT, STYLE};

pub fn answer(request: &Request, board: &Board) -> Reply {
    let hosts: Vec<_> = request.headers().iter().filter(|header| header.field.equiv("Host")).collect();
    if !matches!(hosts[..], [host] if is_loopback(host.value.as_str())) {
        return Reply::refusal("403 Forbidden", "The preview answers only to localhost and 127.0.0.1.");
    }
    if !matches!(request.method(), Method::Get | Method::Head) {
        return Reply::refusal("405 Method Not Allowed", "The preview changes nothing.");
    }
    let (path, query) = request.url().split_once('?').unwrap_or((request.url(), ""));
    route(path, query, board)
        .unwrap_or_else(|| Reply::refusal("404 Not Found", "This is no output, nor a file that an output refers to."))
}

/// A site can point its own name at this computer, but its requests still carry that name. Any port will do, since
/// a tunnel may change it.
fn is_loopback(host: &str) -> bool {
    let is_port = |port: &str| port.parse::<u16>().is_ok();
    let name = host.rsplit_once(':').filter(|(_, port)| is_port(port)).map_or(host, |(name, _)| name);
    ["localhost", "127.0.0.1", "[::1]"].iter().any(|known| name.eq_ignore_ascii_case(known))
}

fn route(path: &str, query: &str, board: &Board) -> Option<Reply> {
    let parameter = |name: &str| query.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='));
    let path = path.strip_prefix('/')?;
    Some(match path.split_once('/').unwrap_or((path, "")) {
        ("", "") | ("view", _) => Reply::new(HTML, include_str!("assets/page.html")),
        ("page.css", "") => Reply::new(STYLE, include_str!("assets/page.css")),
        ("page.js", "") => Reply::new(SCRIPT, include_str!("assets/page.js")),
        ("viewers.js", "") => Reply::new(SCRIPT, include_str!("assets/viewers.js")),
        ("state", "") => Reply::new(JSON, board.news(parameter("seen").and_then(|seen| seen.parse().ok())).to_string()),
        ("files", name) => Reply::file(&board.access().file(name)?)?,
        ("pages", name) => {
            let file = board.access().file(name)?;
            match parameter("page") {
                Some(page) => Reply::new(JPEG, pdf::page_image(&file, page.parse().ok()?)?),
                None => Reply::new(JSON, json!(pdf::page_sizes(&file)).to_string()),
            }
        }
        _ => return None,
    })
}
