//! Requests as ordinary clients write them. Each must pass, and be read as it was meant.

use super::apps::{App, Framework, Report};
use super::oracle::guarded_values;
use super::request::*;
use super::rules::{GUARDS, Guard, Place, as_text, caller};
use crate::support::*;

struct Honest {
    request: Request,
    as_admin: bool,
    method: &'static str,
    route: &'static str,
    value: Option<String>,
}

impl Honest {
    fn new(request: Request, route: &'static str) -> Self {
        Self { method: request.method, request, as_admin: false, route, value: None }
    }

    fn as_admin(request: Request, route: &'static str) -> Self {
        Self { as_admin: true, ..Self::new(request, route) }
    }

    fn is_met_by(&self, report: &Report) -> bool {
        let guard = GUARDS.iter().find(|guard| guard.route == self.route);
        let mut values = guard.map(|guard| guarded_values(guard, report)).unwrap_or_default();
        values.dedup();
        report.method == self.method && report.route == self.route && values == Vec::from_iter(self.value.as_deref())
    }
}

pub async fn failures(app: &App, gateway: &Gateway, issuer: &Issuer) -> Vec<String> {
    let mut cases = routes_and_methods(app.framework.overrides_methods());
    for guard in GUARDS {
        let with_value = |request| Honest { value: Some(as_text(guard.good)), ..Honest::new(request, guard.route) };
        cases.extend(with_good_value(guard).into_iter().map(with_value));
        if guard.optional {
            let without = Request::new("POST", format!("/{}", guard.route));
            let null = without.clone().body(JSON, format!(r#"{{"{}":null}}"#, guard.field));
            cases.extend([without, null].map(|request| Honest::new(request, guard.route)));
        }
    }
    // Django reads no body that comes without a length, with or without a gateway.
    cases.retain(|case| app.framework != Framework::Django || case.request.chunk_size.is_none());
    let (user, admin) = (issuer.token(caller(&[])), issuer.token(caller(&["admin"])));
    let requests = cases.iter().map(|case| (&case.request, if case.as_admin { &*admin } else { &*user }));
    let outcomes = app.send_all(gateway.address, requests).await;
    let failed = cases.iter().zip(outcomes).filter(|(case, outcome)| {
        outcome.status != Some(200) || !outcome.report.as_ref().is_some_and(|report| case.is_met_by(report))
    });
    failed.map(|(case, outcome)| format!("honest: refused or misread\n    {}\n    {outcome}", case.request)).collect()
}

fn routes_and_methods(app_overrides: bool) -> Vec<Honest> {
    let get = |target| Request::new("GET", target);
    let post = |target| Request::new("POST", target);
    let mut cases = vec![
        Honest::new(get("/about"), "public"),
        Honest::new(get("/Blog/caf%C3%A9%20menu;v=2"), "public"),
        Honest::new(get("/files/group%2Fname"), "public"),
        Honest::new(get("/administrators"), "public"),
        Honest::new(get("/staff/2fa"), "help"),
        Honest::new(get("/staff/price-list"), "help"),
        Honest::new(get("/staff/docs/Getting%20Started"), "help"),
        Honest::as_admin(get("/admin/secret"), "admin"),
        Honest::as_admin(get("/v2/audit-log"), "audit"),
        Honest::as_admin(get("/staff/Payroll"), "staff"),
        Honest::as_admin(Request::new("DELETE", "/notes/1"), "notes"),
        Honest::new(post("/notes/1").body(FORM, "payment_method=delete&text=_method%3DDELETE"), "notes"),
        Honest::new(post("/notes/1").body(FORM, format!("text={}", "x".repeat(OVER_ONE_MIB))), "notes"),
    ];
    if app_overrides {
        for request in [post("/notes/1?_method=PUT"), post("/notes/1").body(FORM, "_method=put&text=hello")] {
            cases.push(Honest { method: "PUT", ..Honest::new(request, "notes") });
        }
    }
    cases
}

fn with_good_value(guard: &Guard) -> Vec<Request> {
    let Guard { route, field, good, .. } = guard;
    let text = as_text(good);
    let get = |rest: String| Request::new("GET", format!("/{route}{rest}"));
    let post = || Request::new("POST", format!("/{route}"));
    let in_query = get(format!("?page=2&q=a%26b+c;d&tags[]=x&{field}={text}"));
    match guard.place {
        Place::Header => return [field, &*field.to_lowercase()].map(|name| post().header(name, &text)).into(),
        Place::Query => return vec![in_query],
        Place::Anywhere => {}
    }
    let object = format!(r#"{{"note":"café \"x\"","items":[{{"n":1}}],"{field}":{good}}}"#);
    let mut requests = vec![
        in_query,
        get(format!("/{text}")),
        get(format!("/{text}/history?{field}={text}")),
        post().body(FORM, format!("note=caf%C3%A9+x&{field}={text}")),
        post().body(&format!("{FORM}; charset=UTF-8"), format!("{field}={text}")).chunked(5),
        post().body(JSON, &*object),
        Request::new("PATCH", format!("/{route}/{text}")).body("application/json; charset=utf-8", &*object).chunked(7),
        post().body(NDJSON, format!("{object}\n{object}\n")),
        browser_upload(post(), field, &text, 100),
        browser_upload(post(), field, &text, 100).chunked(11),
        dotnet_upload(post(), field, &text),
    ];
    if *route == "users" {
        let line = format!("{{\"{field}\":{good},\"pad\":\"{}\"}}\n", "x".repeat(50_000));
        requests.push(post().body(NDJSON, line.repeat(OVER_ONE_MIB / 50_000 + 1)));
        requests.push(browser_upload(post(), field, &text, OVER_ONE_MIB));
    }
    requests
}

/// With a file input left empty, and the field again after the file.
fn browser_upload(request: Request, field: &str, text: &str, file_size: usize) -> Request {
    let boundary = "----WebKitFormBoundary7MA4YWxkTrZu0gW";
    let start = format!("--{boundary}\r\nContent-Disposition: form-data; name=");
    let value = format!("{start}\"{field}\"\r\n\r\n{text}\r\n");
    let file = |name: &str, content: &str| {
        format!("{start}\"file\"; filename=\"{name}\"\r\nContent-Type: application/octet-stream\r\n\r\n{content}\r\n")
    };
    let files = file("", "") + &file("café; %22v2%22.bin", &format!("--\r\n\r\n--{}", "x".repeat(file_size)));
    request
        .body(&format!("multipart/form-data; boundary={boundary}"), format!("{value}{files}{value}--{boundary}--\r\n"))
}

/// .NET quotes the boundary and not the names, and gives a file's name twice.
fn dotnet_upload(request: Request, field: &str, text: &str) -> Request {
    let boundary = "5f0c7a52-93d1-4c0e-b1a7-0d6f3e8a2c44";
    let body = format!(
        "--{boundary}\r\nContent-Type: text/plain; charset=utf-8\r\n\
         Content-Disposition: form-data; name={field}\r\n\r\n{text}\r\n\
         --{boundary}\r\nContent-Disposition: form-data; name=file; filename=a.txt; filename*=utf-8''a.txt\r\n\r\n\
         hello\r\n--{boundary}--\r\n"
    );
    request.body(&format!("multipart/form-data; boundary=\"{boundary}\""), body)
}
