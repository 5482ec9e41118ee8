//! The store through its public interface.

use std::fs;

use orchestrate_store::{Edge, Error, FORMAT, Fingerprint, Graph, Lock, Node, StageId, Store};

fn large() -> Vec<u8> {
    (0..400_000u32).flat_map(|i| i.wrapping_mul(2_654_435_761).to_le_bytes()).collect()
}

#[test]
fn objects_of_any_size_come_back_after_reopening() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let contents = [Vec::new(), b"small".to_vec(), large()];
    for content in &contents {
        assert_eq!(store.put(content).unwrap(), Fingerprint::of(content));
    }
    store.commit().unwrap();
    let store = Store::open(folder.path()).unwrap();
    for content in contents {
        assert_eq!(store.get(Fingerprint::of(&content)).unwrap(), Some(content));
    }
}

/// `count` pieces of the greatest length, no two alike.
fn pieces(count: u32) -> Vec<u8> {
    (0..count << 20).flat_map(u32::to_le_bytes).collect()
}

#[test]
fn an_object_of_full_pieces_is_whole_once_it_is_put() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    for content in [pieces(1), pieces(6)] {
        let id = store.put(&content).unwrap();
        assert!(store.get(id).unwrap() == Some(content));
    }
}

#[test]
fn an_abandoned_object_leaves_no_piece() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    std::io::Write::write_all(&mut store.writer(), &pieces(6)).unwrap();
    let folders: Vec<_> = fs::read_dir(folder.path().join("objects")).unwrap().map(|entry| entry.unwrap()).collect();
    assert!(!folders.is_empty());
    assert!(folders.iter().all(|entry| fs::read_dir(entry.path()).unwrap().count() == 0));
}

#[test]
fn a_piece_that_cannot_be_written_fails_its_object() {
    let folder = tempfile::tempdir().unwrap();
    let (store, content) = (Store::open(folder.path()).unwrap(), pieces(3));
    let name = Fingerprint::of(&content[4 << 20..8 << 20]).to_string();
    fs::create_dir_all(folder.path().join("objects").join(&name[..2]).join(&name[2..])).unwrap();
    assert!(store.put(&content).is_err());
    assert!(!store.has(Fingerprint::of(&content)).unwrap());
}

#[test]
fn a_damaged_object_is_a_miss_and_is_dropped() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let id = store.put(&large()).unwrap();
    let name = id.to_string();
    let path = folder.path().join("objects").join(&name[..2]).join(&name[2..]);
    let mut bytes = fs::read(&path).unwrap();
    bytes[5000] ^= 1;
    fs::write(&path, bytes).unwrap();
    assert_eq!(store.get(id).unwrap(), None);
    assert!(!store.has(id).unwrap());
}

#[test]
fn a_key_keeps_several_traces_and_an_id_only_one() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let key = Fingerprint::of("key");
    for (id, body) in [("a", "first"), ("b", "second"), ("a", "third")] {
        store.put_trace(Fingerprint::of(id), key, &body).unwrap();
    }
    assert_eq!(store.traces::<String>(key).unwrap(), ["third", "second"]);
}

#[test]
fn a_graph_comes_back_whole() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let id = StageId { unit: "paper.Rnw".into(), stage: "weave".into() };
    let node = |name: &str, parent| Node { kind: "chunk".into(), name: name.into(), parent, trace: None, body: 7u8 };
    let edges = vec![Edge { source: 0, target: 1, name: "fit".into() }];
    let graph = Graph { nodes: vec![node("a", None), node("b", Some(0))], edges };
    store.put_graph(&id, &graph).unwrap();
    assert_eq!(store.graph::<u8>(&id).unwrap(), graph);
}

#[test]
fn a_newer_format_is_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("graph.sqlite");
    rusqlite::Connection::open(&path).unwrap().pragma_update(None, "user_version", FORMAT + 1).unwrap();
    let before = fs::read(&path).unwrap();
    assert!(matches!(Store::open(folder.path()), Err(Error::NewerFormat { found, .. }) if found == FORMAT + 1));
    assert_eq!(fs::read(&path).unwrap(), before);
}

#[test]
fn a_second_taker_learns_who_has_the_lock() {
    let folder = tempfile::tempdir().unwrap();
    let first = Lock::try_take(folder.path()).unwrap().unwrap();
    first.sign("process 12");
    assert_eq!(Lock::try_take(folder.path()).unwrap().err().unwrap(), "process 12");
    drop(first);
    assert!(Lock::try_take(folder.path()).unwrap().is_ok());
}

#[test]
fn a_store_that_is_being_written_opens_once_the_writer_is_done() {
    let folder = tempfile::tempdir().unwrap();
    drop(Store::open(folder.path()).unwrap());
    let writer = rusqlite::Connection::open(folder.path().join("graph.sqlite")).unwrap();
    writer.execute_batch("BEGIN EXCLUSIVE").unwrap();
    let store = std::thread::scope(|scope| {
        let opening = scope.spawn(|| Store::open(folder.path()));
        std::thread::sleep(std::time::Duration::from_millis(100));
        writer.execute_batch("COMMIT").unwrap();
        opening.join().unwrap().unwrap()
    });
    // Busy is not taken for a lack of locks, which would leave it read-only.
    store.put(b"written").and_then(|_| store.commit()).unwrap();
}
