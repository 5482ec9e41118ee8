//! How traced processes start and end, and that nothing makes them hang.

use super::*;

fn traced_and_not() -> [Option<Arc<dyn Observer>>; 2] {
    [observer(drop), None]
}

#[test]
fn tracing_is_available_but_does_not_nest() {
    if is_child() {
        assert!(available().unwrap_err().contains("another supervisor"));
        assert_eq!(spawn(Command::new("true"), observer(drop)).err().unwrap().kind(), ErrorKind::Unsupported);
        return assert!(spawn(Command::new("true"), None).unwrap().wait().unwrap().success());
    }
    assert_eq!(available(), Ok(()));
    trace(Folder::new().this_test());
}

#[test]
fn a_missing_program_or_folder_is_not_found() {
    let folder = Folder::new();
    let mut misplaced = Command::new("true");
    misplaced.current_dir(folder.at("missing"));
    for command in [Command::new(folder.at("missing")), misplaced] {
        assert_eq!(spawn(command, observer(drop)).err().unwrap().kind(), ErrorKind::NotFound);
    }
}

#[test]
fn waiting_kills_the_rest_of_the_group() {
    let folder = Folder::new();
    for observer in traced_and_not() {
        let mut traced = spawn(folder.shell("sleep 60 & echo $!; exit 3"), observer).unwrap();
        let straggler = read_pid(&mut traced);
        assert_eq!(traced.wait().unwrap().code(), Some(3));
        assert_eq!(traced.wait().unwrap().code(), Some(3));
        assert_ends(straggler);
    }
}

#[test]
fn dropping_kills_the_group_and_reaps() {
    let folder = Folder::new();
    for observer in traced_and_not() {
        let mut traced = spawn(folder.shell("sleep 60 & echo $!; wait"), observer).unwrap();
        let (child, grandchild) = (traced.id(), read_pid(&mut traced));
        drop(traced);
        assert!(!Path::new(&format!("/proc/{child}")).exists());
        assert_ends(grandchild);
    }
}

#[test]
fn the_child_outlives_the_thread_that_spawned_it() {
    let folder = Folder::new();
    let command = folder.shell("sleep 0.1; cat a");
    let mut traced = thread::spawn(|| spawn(command, observer(drop)).unwrap()).join().unwrap();
    assert_eq!(output(&mut traced), "old\n");
}

#[test]
fn the_child_dies_with_us() {
    if is_child() {
        let mut command = Command::new("sleep");
        command.arg("60");
        let mut traced = spawn(command, None).unwrap();
        println!("\n{}", traced.id());
        traced.wait().unwrap();
        return;
    }
    let folder = Folder::new();
    let mut parent = spawn(folder.this_test(), None).unwrap();
    let child = read_pid(&mut parent);
    parent.kill();
    assert_eq!(parent.wait().unwrap().signal(), Some(libc::SIGKILL));
    assert_ends(child);
}

#[test]
fn the_supervisor_ends_with_the_last_process() {
    if is_child() {
        let threads = || fs::read_dir("/proc/self/task").unwrap().count();
        let (before, start) = (threads(), Instant::now());
        trace(Command::new("true"));
        available().unwrap();
        while threads() > before {
            assert!(start.elapsed() < Duration::from_secs(10));
            thread::sleep(Duration::from_millis(5));
        }
        return;
    }
    assert!(Folder::new().this_test().output().unwrap().status.success());
}

#[test]
fn a_daemon_neither_delays_waiting_nor_loses_its_files() {
    let folder = Folder::new();
    let script = "exec 3<&0; setsid sh -c 'echo $$; read go; cat a' <&3 &";
    let mut traced = spawn(folder.shell(&format!("{script} read ready")), observer(drop)).unwrap();
    read_pid(&mut traced);
    let mut input = traced.child().stdin.take().unwrap();
    traced.kill();
    traced.wait().unwrap();
    input.write_all(b"go\n").unwrap();
    assert_eq!(output(&mut traced), "old\n");
}

#[test]
fn a_panic_in_the_observer_is_noted_and_the_child_goes_on() {
    let folder = Folder::new();
    let fatal = Read(folder.at("a"));
    let mut traced = spawn(folder.shell("cat a deep/b"), observer(move |access| assert_ne!(access, fatal))).unwrap();
    assert_eq!(output(&mut traced), "old\nb\n");
    assert!(traced.wait().unwrap().success());
    assert!(!traced.is_complete());
}

#[test]
fn a_signal_does_not_interrupt_a_call_under_observation() {
    let folder = Folder::new();
    let (entered, has_entered) = crossbeam::channel::unbounded();
    let slow = Probe(folder.at("a"));
    let linger = observer(move |access| {
        if access == slow {
            entered.send(()).unwrap();
            thread::sleep(Duration::from_millis(200));
        }
    });
    let mut traced = spawn(folder.shell("trap : USR1; test -e a && echo found"), linger).unwrap();
    has_entered.recv().unwrap();
    kill_process(Pid::from_child(traced.child()), Signal::USR1).unwrap();
    assert_eq!(output(&mut traced), "found\n");
}

#[test]
fn the_exit_of_a_background_job_does_not_fail_the_shells_calls() {
    let folder = Folder::new();
    let script = "for i in $(seq 300); do true & for j in 1 2 3 4 5 6 7 8; do test -e a || echo lost; done; done; wait";
    assert_eq!(output(&mut spawn(folder.shell(script), observer(drop)).unwrap()), "");
}
