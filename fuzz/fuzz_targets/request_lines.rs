//! Encoding a query changes nothing after the first line, and does not depend on how the bytes arrive.
#![no_main]

use api_gateway::internals::RequestLine;

fn in_pieces(sent: &[u8], size: usize) -> Vec<u8> {
    let mut line = RequestLine::default();
    sent.chunks(size).flat_map(|piece| line.escape(piece).unwrap_or(piece.into())).collect()
}

libfuzzer_sys::fuzz_target!(|input: (u8, &[u8])| {
    let (size, sent) = input;
    let given = in_pieces(sent, usize::MAX);
    assert_eq!(given, in_pieces(sent, usize::from(size) + 1));
    let after_first_line = |bytes: &[u8]| bytes.iter().position(|byte| *byte == b'\n').map(|end| bytes[end..].to_vec());
    assert_eq!(after_first_line(&given), after_first_line(sent));
});
