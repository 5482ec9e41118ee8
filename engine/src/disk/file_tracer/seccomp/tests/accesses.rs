//! What is reported for each kind of call and each spelling of a path.

use super::*;

#[test]
fn reads_and_failed_look_ups_of_children_are_seen() {
    let folder = Folder::new();
    let log = trace(folder.shell("cat a; test -e nothing; cd deep; sh -c 'cat b missing 2>&1'; true"));
    let expected = [
        Read(folder.at("a")),
        Probe(folder.at("nothing")),
        Probe(folder.at("deep")),
        Read(folder.at("deep/b")),
        Read(folder.at("deep/missing")),
    ];
    assert_in_order(&log, &expected);
}

#[test]
fn changes_are_seen() {
    let folder = Folder::new();
    let script = "echo > x; echo >> x; : <> x; mv x y; chmod 600 y; ln y h; ln -s y s; mkdir d; rmdir d; rm -r deep";
    let expected = [
        folder.write("x", false),
        folder.write("x", true),
        folder.write("x", true),
        Rename { from: folder.at("x"), to: folder.at("y") },
        ChangeMode(folder.at("y")),
        Read(folder.at("y")),
        folder.write("h", false),
        folder.write("s", false),
        MakeFolder(folder.at("d")),
        Remove(folder.at("d")),
        Remove(folder.at("deep/b")),
    ];
    assert_in_order(&trace(folder.shell(script)), &expected);
}

#[test]
fn the_first_exec_is_seen_with_its_arguments() {
    let folder = Folder::new();
    let long = "x".repeat(20_000);
    let arguments = ["/bin/sh", "-c", ":", "", &long];
    let mut command = Command::new(arguments[0]);
    command.args(&arguments[1..]).current_dir(&folder.0);
    let arguments = arguments.map(Into::into).into();
    assert_eq!(trace(command)[0], Execute { program: "/bin/sh".into(), arguments, folder: folder.0.path().into() });
}

#[test]
fn links_are_resolved_only_before_dot_dot() {
    let folder = Folder::new();
    let log = trace(folder.shell("cat .//./a link/../b; test -e link/x; ls link/"));
    let expected =
        [Read(folder.at("a")), Read(folder.at("deep/b")), Probe(folder.at("link/x")), List(folder.at("link"))];
    assert_in_order(&log, &expected);
    // Comparing paths would overlook the spelling.
    assert!(log.iter().any(|access| matches!(access, Read(path) if path.as_os_str() == folder.at("a").as_os_str())));
}

#[test]
fn going_up_from_a_missing_folder_only_probes_it() {
    let folder = Folder::new();
    let log = trace(folder.shell("(echo > missing/../a) 2>&1; true"));
    assert_in_order(&log, &[Probe(folder.at("missing"))]);
    assert!(!log.contains(&folder.write("a", false)));
}

#[test]
fn paths_need_not_be_utf8() {
    let folder = Folder::new();
    let log = trace(folder.shell(r#"test -e "$(printf 'caf\351')"; true"#));
    assert_in_order(&log, &[Probe(folder.at(OsStr::from_bytes(b"caf\xe9")))]);
}

#[test]
fn the_observer_acts_before_the_call() {
    let folder = Folder::new();
    let (overwrite, from, to) = (folder.write("a", false), folder.at("a"), folder.at("kept"));
    let move_aside = observer(move |access| {
        if access == overwrite {
            fs::rename(&from, &to).unwrap();
        }
    });
    assert_eq!(output(&mut spawn(folder.shell("echo new > a; cat kept a"), move_aside).unwrap()), "old\nnew\n");
}

#[test]
fn every_call_of_every_thread_is_seen() {
    let names = |thread| (0..200).map(move |index| format!("{thread}-{index}"));
    if is_child() {
        return thread::scope(|scope| {
            for thread in 0..4 {
                scope.spawn(move || names(thread).for_each(|name| drop(fs::File::open(name))));
            }
        });
    }
    let folder = Folder::new();
    let log = trace(folder.this_test());
    for thread in 0..4 {
        assert_in_order(&log, &Vec::from_iter(names(thread).map(|name| Read(folder.at(name)))));
    }
}

#[test]
fn descriptors_and_rare_flags_are_understood() {
    if is_child() {
        let deep = rustix::fs::open("deep", OFlags::DIRECTORY, Mode::empty()).unwrap();
        let open = |name: &str, flags| rustix::fs::openat(&deep, name, flags, Mode::RUSR);
        let file = rustix::fs::openat2(&deep, "b", OFlags::RDONLY, Mode::empty(), ResolveFlags::empty()).unwrap();
        rustix::fs::statat(&file, "", AtFlags::EMPTY_PATH).unwrap();
        rustix::fs::statat(CWD, "a", AtFlags::EMPTY_PATH).unwrap();
        open("b", OFlags::PATH).unwrap();
        open("new", OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL).unwrap();
        // Not every file system has these two.
        let _ = open("inner", OFlags::TMPFILE | OFlags::RDWR);
        let _ = rustix::fs::renameat_with(&deep, "b", &deep, "new", RenameFlags::EXCHANGE);
        open(&"x".repeat(5000), OFlags::RDONLY).unwrap_err();
        open("", OFlags::RDONLY).unwrap_err();
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        TcpStream::connect(server.local_addr().unwrap()).unwrap();
        return;
    }
    let folder = Folder::new();
    let log = trace(folder.this_test());
    let expected = [
        Probe(folder.at("deep")),
        Read(folder.at("deep/b")),
        Probe(folder.at("a")),
        Probe(folder.at("deep/b")),
        folder.write("deep/new", false),
        Probe(folder.at("deep/inner")),
        folder.write("deep/b", true),
        folder.write("deep/new", true),
    ];
    let start = log.iter().position(|access| *access == expected[0]).unwrap();
    assert_eq!(log[start..], expected);
}
