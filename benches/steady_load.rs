//! Sends requests at a fixed rate and prints the rate reached, then p50 and p99 in microseconds.
//!
//! A request is timed from when it was due, so a stall counts against every request that it delays.
//! Usage: `steady_load PORT FILE RATE SECONDS`, where a form feed ends each request in the file.

use std::{
    error::Error,
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    thread,
    time::{Duration, Instant},
};

const CONNECTIONS: usize = 32;
/// Sent first and not timed, while connections open and the gateway learns each caller's pace.
const WARM_UP_SECONDS: usize = 2;

type Outcome<T> = Result<T, Box<dyn Error + Send + Sync>>;

fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [port, file, rate, seconds] = &arguments[..] else { return Err("expected PORT FILE RATE SECONDS".into()) };
    let (port, rate, seconds): (u16, usize, usize) = (port.parse()?, rate.parse()?, seconds.parse()?);
    let file = std::fs::read_to_string(file)?;
    let requests: Vec<&str> = file.split_terminator('\x0c').collect();

    let (untimed, total) = (rate * WARM_UP_SECONDS, rate * (WARM_UP_SECONDS + seconds));
    let start = Instant::now() + Duration::from_millis(100);
    let send_share = |first: usize| -> Outcome<Vec<Duration>> {
        let stream = TcpStream::connect(("127.0.0.1", port))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(5)))?;
        let mut stream = BufReader::new(stream);
        let mut times = Vec::new();
        for n in (first..total).step_by(CONNECTIONS) {
            let due = start + Duration::from_secs_f64(n as f64 / rate as f64);
            thread::sleep(due.saturating_duration_since(Instant::now()));
            exchange(&mut stream, requests[n % requests.len()])?;
            times.extend((n >= untimed).then(|| due.elapsed()));
        }
        Ok(times)
    };
    let shares: Outcome<Vec<_>> = thread::scope(|scope| {
        let threads: Vec<_> = (0..CONNECTIONS).map(|first| scope.spawn(move || send_share(first))).collect();
        threads.into_iter().map(|thread| thread.join().map_err(|_| "a thread panicked")?).collect()
    });
    let (reached, mut times) = (total as f64 / start.elapsed().as_secs_f64(), shares?.concat());
    times.sort_unstable();
    let percentile = |share: usize| times[times.len() * share / 100].as_micros();
    println!("{reached:.0} {} {}", percentile(50), percentile(99));
    Ok(())
}

fn exchange(stream: &mut BufReader<TcpStream>, request: &str) -> Outcome<()> {
    stream.get_mut().write_all(request.as_bytes())?;
    let mut head = String::with_capacity(512);
    while stream.read_line(&mut head)? > "\r\n".len() {}
    if !head.starts_with("HTTP/1.1 200") {
        return Err(format!("not a success: {head}").into());
    }
    head.make_ascii_lowercase();
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")).ok_or("no Content-Length")?;
    Ok(stream.read_exact(&mut vec![0; length.parse()?])?)
}
