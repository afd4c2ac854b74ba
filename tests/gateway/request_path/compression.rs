//! Compression on either side of the envelope.

use async_compression::tokio::bufread as coders;
use tokio::io::{AsyncRead, AsyncReadExt};

use super::envelopes::{Relay, data_bytes};
use crate::support::*;

async fn all_of(mut reader: impl AsyncRead + Unpin) -> Vec<u8> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).await.unwrap();
    bytes
}

async fn encoded(coding: &str, text: &str) -> Vec<u8> {
    let (bytes, level) = (text.as_bytes(), async_compression::Level::Fastest);
    match coding {
        "gzip" => all_of(coders::GzipEncoder::with_quality(bytes, level)).await,
        "deflate" => all_of(coders::ZlibEncoder::with_quality(bytes, level)).await,
        "br" => all_of(coders::BrotliEncoder::with_quality(bytes, level)).await,
        _ => all_of(coders::ZstdEncoder::with_quality(bytes, level)).await,
    }
}

async fn compressed(status: u16, coding: &str, text: &str) -> Answer {
    Answer::content(status, "application/json", encoded(coding, text).await).header("content-encoding", coding)
}

async fn decoded(reply: &Reply) -> Vec<u8> {
    let bytes = &reply.body[..];
    match reply.header("content-encoding") {
        None => bytes.to_vec(),
        Some("gzip") => all_of(coders::GzipDecoder::new(bytes)).await,
        Some("br") => all_of(coders::BrotliDecoder::new(bytes)).await,
        Some("zstd") => all_of(coders::ZstdDecoder::new(bytes)).await,
        Some(other) => panic!("unexpected coding {other}"),
    }
}

fn text_of(size: usize) -> String {
    format!("\"{}\"", "a".repeat(size))
}

#[tokio::test]
async fn a_backends_compression_is_undone_for_the_envelope() {
    let relay = Relay::start().await;
    for coding in ["gzip", "deflate", "br", "zstd"] {
        let reply = relay.pass(compressed(200, coding, "[1.0]").await).await;
        assert_eq!((data_bytes(&reply.body), reply.header("content-encoding")), (&b"[1.0]"[..], None));
        let reply = relay.pass(compressed(422, coding, r#"{"message":"No."}"#).await).await;
        assert_eq!(reply.expect_error(422, "upstream.client_error")["reason"], "No.");
    }
    let large = text_of(9 << 20);
    assert!(data_bytes(&relay.pass(compressed(200, "zstd", &large).await).await.body) == large.as_bytes());

    let traced = r#"{"meta":{"trace_id":"theirs"}, "data":1}"#;
    assert_eq!(decoded(&relay.pass(compressed(200, "gzip", traced).await).await).await, traced.as_bytes());
}

#[tokio::test]
async fn what_does_not_decode_to_json_passes_as_it_was_sent() {
    let relay = Relay::start().await;
    let whole = encoded("gzip", "[1, 2, 3]").await;
    for (coding, body) in [
        ("gzip", encoded("gzip", "not JSON").await),
        ("gzip", whole[..whole.len() - 4].to_vec()),
        ("gzip", b"{}".to_vec()),
        ("compress", b"{}".to_vec()),
    ] {
        let answer = Answer::content(200, "application/json", body.clone()).header("content-encoding", coding);
        let reply = relay.pass(answer).await;
        assert_eq!((reply.header("content-encoding"), &reply.body[..]), (Some(coding), &body[..]));
    }
}

#[tokio::test]
async fn envelopes_over_a_kibibyte_are_compressed_for_clients_that_accept_it() {
    let relay = Relay::start().await;
    for (path, size, accepted, coding) in [
        ("/open", 2000, "gzip", Some("gzip")),
        ("/open", 2000, "br", Some("br")),
        ("/open", 2000, "gzip;q=0.5, zstd", Some("zstd")),
        ("/open", 9 << 20, "zstd", Some("zstd")),
        ("/open", 2000, "gzip;q=0", None),
        ("/open", 2000, "identity", None),
        ("/open", 100_000, "gzip", Some("gzip")),
        ("/open", 2000, "*", Some("zstd")),
        // The backend has acted by then, so its status must reach the client.
        ("/open", 2000, "identity;q=0", None),
        ("/open", 2000, "*;q=0", None),
        ("/open", 500, "gzip", None),
        ("/uncompressed", 2000, "gzip", None),
    ] {
        let text = text_of(size);
        let answer = Answer::json(200, &text).header("etag", "\"v1\"");
        let reply = relay.call(path, answer).header("accept-encoding", accepted).await;
        assert_eq!(reply.header("content-encoding"), coding, "{path} {size} {accepted}");
        reply.expect(200);
        assert!(data_bytes(&decoded(&reply).await) == text.as_bytes());
        assert!(coding.is_none() || reply.header("vary").unwrap().eq_ignore_ascii_case("accept-encoding"));
        assert_eq!(reply.header("etag"), Some("\"v1\""));
    }
    for (path, content_type) in [("/bare", "application/json"), ("/open", "text/plain")] {
        let call = relay.call(path, Answer::content(200, content_type, text_of(2000)));
        assert_eq!(call.header("accept-encoding", "gzip").await.text(), text_of(2000));
    }
}
