//! Signals interrupt just the calls that they interrupt when nothing traces.

use super::*;

/// What Python prints, with a handler that lacks `SA_RESTART`. Through `libc` no call is retried.
fn python(code: &str) -> String {
    let start = "import ctypes, errno, os, signal, threading, time
libc = ctypes.CDLL(None, use_errno=True)
def outcome(result): return errno.errorcode[ctypes.get_errno()] if result < 0 else 'done'
def tick(seconds): signal.setitimer(signal.ITIMER_REAL, seconds, seconds)
signal.signal(signal.SIGALRM, lambda *_: None)
reader, writer = os.pipe()
def read(): return outcome(libc.read(reader, ctypes.create_string_buffer(1), 1))";
    let folder = Folder::new();
    fs::write(folder.at("test.py"), format!("{start}\n{code}\ntick(0)\n")).unwrap();
    output(&mut spawn(folder.shell("python3 test.py"), observer(drop)).unwrap())
}

#[test]
fn no_path_call_fails_under_a_hail_of_signals() {
    let code = "tick(0.001)
print({outcome(libc.access(b'a', 0)) for _ in range(20000)} | {outcome(libc.close(libc.open(b'a', 0))) for _ in range(5000)})";
    assert_eq!(python(code), "{'done'}\n");
}

#[test]
fn calls_that_block_are_interrupted() {
    let code = "os.mkfifo('pipe')
child = os.fork() or time.sleep(600)
tick(0.01)
semaphore = ctypes.create_string_buffer(64)
libc.sem_init(semaphore, 0, 0)
print(read(), *(outcome(call()) for call in [
    lambda: libc.waitpid(child, None, 0), lambda: libc.open(b'pipe', 0), lambda: libc.sem_wait(semaphore), libc.pause]))
os.kill(child, 9)";
    assert_eq!(python(code), "EINTR EINTR EINTR EINTR EINTR\n");
}

#[test]
fn a_handler_interrupts_in_a_fork_and_after_it_is_saved_and_put_back() {
    let code = "saved, ignore = ctypes.create_string_buffer(256), ctypes.create_string_buffer(b'\\1', 256)
libc.sigaction(signal.SIGALRM, ignore, saved)
libc.sigaction(signal.SIGALRM, saved, None)
if os.fork(): os.wait()
else: tick(0.01); print(read())";
    assert_eq!(python(code), "EINTR\n");
}

#[test]
fn a_handler_that_asks_for_restarts_gets_them() {
    let code = "signal.siginterrupt(signal.SIGALRM, False)
os.fork() or (time.sleep(0.2), os.write(writer, b'x'), os._exit(0))
tick(0.01)
print(read())";
    assert_eq!(python(code), "done\n");
}
