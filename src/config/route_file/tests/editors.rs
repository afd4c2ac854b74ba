//! A file as editors and shells save it loads like a clean one, or the message names the cause.

use super::{EXAMPLE, problems};
use crate::config::route_file::parse;

fn loaded(bytes: &[u8]) -> String {
    format!("{:?}", parse(bytes, &|_| None).unwrap())
}

/// In every encoding, with and without its mark, and with every kind of line end.
fn as_saved(text: &str) -> Vec<Vec<u8>> {
    let mut files = Vec::new();
    for mark in ["", "\u{feff}"] {
        for line_end in ["\n", "\r\n", "\r"] {
            let text = format!("{mark}{}", text.replace('\n', line_end));
            files.extend([
                text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                text.chars().map(u32::from).flat_map(u32::to_le_bytes).collect(),
                text.chars().map(u32::from).flat_map(u32::to_be_bytes).collect(),
                text.into_bytes(),
            ]);
        }
    }
    files
}

#[test]
fn every_encoding_and_line_end_loads_alike() {
    let clean = EXAMPLE.replace("\r\n", "\n").replace("/reports/summary", "/báo-cáo/📈");
    for file in as_saved(&clean) {
        assert_eq!(loaded(&file), loaded(clean.as_bytes()), "{:x?}", &file[..8]);
    }
}

#[test]
fn and_has_its_mistakes_in_the_same_places() {
    for file in as_saved("{ \"tiers\": 1,\n\n  /* 📈 */ \"cors\": 2 }") {
        let expected = ["1:12 expected `tiers` as an object, found 1", "3:19 expected `cors` as an object, found 2"];
        assert_eq!(problems(&file), expected, "{:x?}", &file[..8]);
    }
}

#[test]
fn comments_trailing_commas_and_escapes_are_read() {
    let clean = r#"{"backends":{"a":"http://a.test//p"},"/x/**":{"backend":"a","method":["GET"],"timeout":3000}}"#;
    let typed = r#"/**/{	"backends": {"a": "http:\/\/a.test//p",}, "\u002fx/**" /* all */ : {"backend": "a", "method": ["GET",], "timeout": 3000,},} // end"#;
    assert_eq!(loaded(typed.as_bytes()), loaded(clean.as_bytes()));
}

#[test]
fn what_cannot_be_read_says_why() {
    let files: [(&[u8], &str, &str); 19] = [
        (b"", "1:1", "the file is empty"),
        (b"// later\n", "1:1", "the file is empty"),
        (b"{}", "1:1", "the file is empty"),
        (b"[]", "1:1", "as an object"),
        (b"{\n \"/caf\xe9\": {}}", "2:7", "save the file with the encoding UTF-8"),
        (b"\xff\xfe{\0}", "1:2", "not valid UTF-16"),
        ("{\n “/a”: {}}".as_bytes(), "2:2", "use straight double quotes"),
        (b"{'/a': {}}", "1:2", "use straight double quotes"),
        (b"{\n # note\n}", "2:2", "a comment starts with `//`"),
        (b"```json\n{}\n```", "1:1", "Markdown fence"),
        (b"{\"/a\": {\"timeout\": NaN}}", "1:20", "in digits"),
        (b"\x1b[1m{}", "1:1", "U+001B"),
        ("{\"/a\": \u{200b}{}}".as_bytes(), "1:8", "U+200B"),
        (b"{backends: {}}", "1:2", "double quotes"),
        (b"{\"/a\": {\"public\": True}}", "1:19", "`true`, `false` and `null` are in lower case"),
        (b"{\"/a\": {}\n \"/b\": {}}", "1:10", "comma"),
        (b"{\"/a\": {\"public\": true", "1:", "cut short"),
        (b"{\n<<<<<<< HEAD\n\"/a\": {}\n=======\n>>>>>>> other\n}", "2:1", "merge conflict"),
        (br#"{"backends": {"a": {"ca_file": "C:\certs\ca.pem"}}}"#, "1:35", r"a backslash is written `\\`"),
    ];
    for (file, place, message) in files {
        let found = problems(file);
        assert!(found[0].starts_with(place) && found[0].contains(message), "{}: {found:?}", file.escape_ascii());
    }
}
