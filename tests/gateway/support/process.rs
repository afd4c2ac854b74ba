//! Child processes with captured output.

use std::io::{Read, Write};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
pub use rustix::process::Signal;
use rustix::process::{Pid, kill_process};

use super::{Value, eventually, eventually_some, sleep_ms};

/// A browser or a linter on a loaded machine needs longer than a request does.
const RUN_PATIENCE: Duration = Duration::from_secs(120);
const LINES_SHOWN_ON_FAILURE: usize = 20;

/// A running program. Dropping it kills it, and shows its output if the test is failing.
pub struct Process {
    name: String,
    child: Mutex<Child>,
    stdout: Arc<Capture>,
    stderr: Arc<Capture>,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let name = command.get_program().to_string_lossy().into_owned();
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap_or_else(|error| panic!("cannot start {name}: {error}"));
        let stdout = Capture::start(Box::new(child.stdout.take().unwrap()));
        let stderr = Capture::start(Box::new(child.stderr.take().unwrap()));
        Self { name, child: Mutex::new(child), stdout, stderr }
    }

    pub fn pid(&self) -> u32 {
        self.child.lock().id()
    }

    pub fn stdout(&self) -> String {
        self.stdout.text()
    }

    pub fn stderr(&self) -> String {
        self.stderr.text()
    }

    /// Stops or resumes reading standard output, as a stuck log collector does.
    pub fn stall_stdout(&self, stalled: bool) {
        self.stdout.stalled.store(stalled, SeqCst);
    }

    /// Does nothing once the process has ended, because its id may belong to another by then.
    pub fn signal(&self, signal: Signal) {
        let mut child = self.child.lock();
        if child.try_wait().unwrap().is_none() {
            kill_process(Pid::from_child(&child), signal).unwrap();
        }
    }

    pub fn is_running(&self) -> bool {
        self.status().is_none()
    }

    fn status(&self) -> Option<ExitStatus> {
        self.child.lock().try_wait().unwrap()
    }

    fn output_is_complete(&self) -> bool {
        self.stdout.is_settled() && self.stderr.is_settled()
    }

    /// Waits for a whole line that contains `text`, on either stream, and returns it.
    pub async fn wait_for_line(&self, text: &str) -> String {
        eventually_some(&format!("{} to print {text:?}", self.name), async || {
            let ended = self.output_is_complete();
            let streams = [self.stderr(), self.stdout()];
            let mut lines = streams.iter().flat_map(|stream| stream.split_inclusive('\n'));
            let line = lines.find(|line| line.ends_with('\n') && line.contains(text));
            assert!(line.is_some() || !ended, "{} ended without printing {text:?}", self.name);
            line.map(|line| line.trim_end().to_owned())
        })
        .await
    }

    /// Waits for the end of the process and its output. The exit code, or `None` after a signal.
    pub async fn exited(&self) -> Option<i32> {
        let what = format!("{} to exit", self.name);
        eventually(&what, async || !self.is_running() && self.output_is_complete()).await;
        self.status().and_then(|status| status.code())
    }

    pub fn kill(&self) {
        let mut child = self.child.lock();
        child.kill().ok();
        child.wait().ok();
    }

    /// Coverage counters are written only by an orderly exit.
    fn let_coverage_be_written(&self) {
        self.signal(Signal::TERM);
        let start = Instant::now();
        while self.is_running() && start.elapsed() < Duration::from_secs(10) {
            thread::sleep(Duration::from_millis(10));
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.stall_stdout(false);
        if std::env::var_os("LLVM_PROFILE_FILE").is_some() && self.name.ends_with("api-gateway") {
            self.let_coverage_be_written();
        }
        self.kill();
        if thread::panicking() {
            for (stream, text) in [("stdout", self.stdout()), ("stderr", self.stderr())] {
                let lines: Vec<_> = text.lines().collect();
                let tail = &lines[lines.len().saturating_sub(LINES_SHOWN_ON_FAILURE)..];
                if !tail.is_empty() {
                    eprintln!("--- {stream} of {} ---\n{}", self.name, tail.join("\n"));
                }
            }
        }
    }
}

#[derive(Default)]
struct Capture {
    bytes: Mutex<Vec<u8>>,
    stalled: AtomicBool,
    ended: AtomicBool,
}

impl Capture {
    fn start(mut pipe: Box<dyn Read + Send>) -> Arc<Self> {
        let capture = Arc::new(Self::default());
        let shared = capture.clone();
        thread::spawn(move || {
            let mut chunk = [0; 16 * 1024];
            while let Ok(length @ 1..) = pipe.read(&mut chunk) {
                shared.bytes.lock().extend_from_slice(&chunk[..length]);
                while shared.stalled.load(SeqCst) {
                    thread::sleep(Duration::from_millis(10));
                }
            }
            shared.ended.store(true, SeqCst);
        });
        capture
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes.lock()).into_owned()
    }

    fn is_settled(&self) -> bool {
        self.ended.load(SeqCst) || self.stalled.load(SeqCst)
    }
}

/// What a finished command left.
#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    pub fn expect(&self, code: i32) -> &Self {
        assert_eq!(
            self.code,
            Some(code),
            "exit code\n--- stdout ---\n{}\n--- stderr ---\n{}",
            self.stdout,
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        match serde_json::from_str(&self.stdout) {
            Ok(value) => value,
            Err(error) => panic!("standard output is not JSON ({error}): {self:?}"),
        }
    }
}

/// Runs a command to its end. Mocks keep serving meanwhile.
pub async fn run(command: &mut Command) -> Ran {
    run_with_input(command, b"").await
}

pub async fn run_with_input(command: &mut Command, input: &[u8]) -> Ran {
    let process = Process::spawn(command);
    let mut stdin = process.child.lock().stdin.take().unwrap();
    let input = input.to_vec();
    thread::spawn(move || stdin.write_all(&input));
    let start = Instant::now();
    while process.is_running() && start.elapsed() < RUN_PATIENCE {
        sleep_ms(10).await;
    }
    let code = process.exited().await;
    Ran { code, stdout: process.stdout(), stderr: process.stderr() }
}
