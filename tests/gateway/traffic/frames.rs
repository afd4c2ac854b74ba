//! An HTTP/2 client at the level of frames.

use bytes::Bytes;

use super::*;

pub const DATA: u8 = 0;
pub const HEADERS: u8 = 1;
pub const RST_STREAM: u8 = 3;
pub const GOAWAY: u8 = 7;
const SETTINGS: u8 = 4;
const END_STREAM: u8 = 1;
const END_HEADERS: u8 = 4;

pub struct Frames(Wire);

impl Frames {
    pub async fn connect(gateway: &Gateway) -> Self {
        let mut client = Self(Wire::connect(gateway.address).await);
        client.0.send("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").await;
        client.send(SETTINGS, 0, 0, b"").await;
        client
    }

    pub async fn send(&mut self, kind: u8, flags: u8, stream: u32, payload: &[u8]) {
        let length = (payload.len() as u32).to_be_bytes();
        self.0.send([&length[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()).await;
    }

    /// A request for `http://gateway.test/`. `fields` begins with `:method`; each part is under 127 bytes.
    pub async fn send_head(&mut self, stream: u32, fields: &[(&str, &str)], ends: bool) {
        let target = [(":scheme", "http"), (":authority", "gateway.test"), (":path", "/")];
        let literal = |(name, value): &(&str, &str)| {
            [&[0, name.len() as u8], name.as_bytes(), &[value.len() as u8], value.as_bytes()].concat()
        };
        let block: Vec<u8> = target.iter().chain(fields).flat_map(literal).collect();
        self.send(HEADERS, END_HEADERS | u8::from(ends), stream, &block).await;
    }

    pub async fn send_last_data(&mut self, stream: u32, data: &[u8]) {
        self.send(DATA, END_STREAM, stream, data).await;
    }

    /// Skips to the next frame of this kind, and returns its payload.
    pub async fn wait_for(&mut self, kind: u8) -> Bytes {
        loop {
            let head = self.0.read_exact(9).await.expect("a frame");
            let length = u32::from_be_bytes([0, head[0], head[1], head[2]]);
            let payload = self.0.read_exact(length as usize).await.expect("a whole frame");
            if head[3] == kind {
                return payload;
            }
        }
    }
}
