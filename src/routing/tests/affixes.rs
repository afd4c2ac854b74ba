use serde_json::json;

use super::Routes;
use crate::config::route_file::parse;

#[test]
fn text_around_a_parameter_ranks_between_a_literal_and_a_bare_one() {
    let file =
        json!({ "/f/{n}": {}, "/f/{n}.gz": {}, "/f/{n}.tar.gz": {}, "/f/a.gz": {}, "/f/v{n}": {}, "/f/{*rest}": {} });
    Routes::new(file).expect(&[
        ("GET /f/a.gz", "/f/a.gz"),
        ("GET /f/b.gz", "/f/{n}.gz"),
        ("GET /f/b%2Egz/", "/f/{n}.gz"),
        ("GET /f/b.tar.gz", "/f/{n}.tar.gz"),
        ("GET /f/v1.gz", "/f/{n}.gz"),
        ("GET /f/v1", "/f/v{n}"),
        ("GET /f/v", "/f/{n}"),
        ("GET /f/.gz", "/f/{n}"),
        ("GET /f/b.gz/c", "/f/{*rest}"),
        ("GET /f", "/f/{*rest}"),
    ]);
}

#[test]
fn a_tie_that_could_match_one_segment_does_not_load() {
    let problem = |a: &str, b: &str, method: &str| {
        let file = json!({ "defaults": { "backend": "app" }, a: { "method": "GET" }, b: { "method": method } });
        parse(file.to_string().as_bytes(), &|_| Some("http://app".into())).err().map(|it| it.to_string())
    };
    for (a, b, method) in [("/a{x}", "/{x}b", "GET"), ("/{p}/a{x}/1", "/*/{x}b/2", "ALL"), ("/Ab{x}", "/a{x}c", "HEAD")]
    {
        let message = problem(a, b, method).expect(a);
        assert!(message.contains(a) && message.contains(b) && message.contains("could match one segment"), "{message}");
    }
    assert!(problem("/{a}.json", "/{b}.json", "GET").unwrap().contains("two rules"));
    assert!(problem("/a/**", "/a/{*rest}", "GET").unwrap().contains("two rules"));
    for (a, b, method) in [("/{x}.a", "/{x}.b", "GET"), ("/a{x}", "/{x}b", "POST"), ("/1/a{x}", "/2/{x}b", "GET")] {
        assert_eq!(problem(a, b, method), None);
    }
    for slip in ["/{a}.{b}", "/${id}", "/{{id}}", "/{*rest}.json", "/{*rest}/a", "/{a}*", "/{a}?", "/{a}}", "/{*}"] {
        assert!(problem(slip, "/other", "GET").expect(slip).contains("invalid pattern"), "{slip}");
    }
}

#[test]
fn no_spelling_of_the_text_gets_past_a_stricter_rule() {
    let needs = json!({ "x-required-permission": "p" });
    Routes::new(json!({ "/**": { "public": true }, "/calls/{id}:cancel": needs })).expect(&[
        ("GET /calls/1:cancel", "/calls/{id}:cancel"),
        ("GET /calls/1%3Acancel", "/calls/{id}:cancel"),
        ("GET /calls/1:CANCEL", "400"),
        ("GET /calls/1:cancel%20", "400"),
        ("GET /calls/1:cancel;x", "400"),
        ("GET /calls/1:cancel%2F", "400"),
    ]);
    Routes::new(json!({ "/f/{n}": needs, "/f/{n}.png": { "public": true }, "/f/{n}:peek": { "public": true } }))
        .expect(&[
            ("GET /f/a%20b.png", "/f/{n}.png"),
            ("GET /f/secret;.png", "400"),
            ("GET /f/secret%00.png", "400"),
            ("GET /f/secret%2Epng", "400"),
            ("GET /f/secret%3Apeek", "400"),
        ]);
}
