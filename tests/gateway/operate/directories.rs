//! Routes in YAML, and in a directory such as a mounted ConfigMap.

use std::os::unix::fs::symlink;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tempfile::TempDir;

use crate::support::*;

/// As the kubelet does it: a new hidden directory, one link swapped, the visible links, and the old directory gone.
fn mount(volume: &Path, version: usize, files: &[(&str, &str)]) {
    let new = format!("..{version}");
    std::fs::create_dir(volume.join(&new)).unwrap();
    files.iter().for_each(|(name, text)| std::fs::write(volume.join(&new).join(name), text).unwrap());
    symlink(&new, volume.join("..data_tmp")).unwrap();
    std::fs::rename(volume.join("..data_tmp"), volume.join("..data")).unwrap();
    files.iter().for_each(|(name, _)| drop(symlink(format!("..data/{name}"), volume.join(name))));
    std::fs::remove_dir_all(volume.join(format!("..{}", version - 1))).ok();
}

#[tokio::test]
async fn no_mixture_of_two_versions_of_a_volume_is_ever_in_force() {
    let (backend, volume) = (Backend::echo(), TempDir::new().unwrap());
    // The guard moves from one file to the other, so a mixture has it twice or not at all.
    let (guard, open) = ("/admin/**: {backend: app, auth: api_key}", "/**: {backend: app, public: true}");
    let versions = [
        [("a.yaml", guard), ("b.yml", open), ("c.json", r#"{"tiers": {}}"#)],
        [("a.yaml", "tiers: {}"), ("b.yml", open), ("d.yaml", guard)],
    ];
    mount(volume.path(), 1, &versions[1]);
    let gateway =
        Gateway::with_routes("").env("ROUTE_CONFIG_PATH", volume.path().display()).env("ROUTE_CONFIG_POLL", "10ms");
    let gateway = gateway.env("BACKEND_APP_URL", backend.url()).start().await;

    let is_done = AtomicBool::new(false);
    let swap = async {
        for version in (2..20_000).take_while(|_| !is_done.load(Relaxed)) {
            mount(volume.path(), version, &versions[version % 2]);
            sleep_ms(version as u64 % 5).await;
        }
    };
    let call = async {
        eventually("many reloads", async || {
            gateway.get("/admin/a").await.expect(401);
            gateway.metric("gateway_config_reloads_total", &[("result", "ok")]).await >= 30.0
        })
        .await;
        is_done.store(true, Relaxed);
    };
    tokio::join!(swap, call);
    gateway.get("/other").await.expect(200);
    assert!(!gateway.stderr().contains("two rules"), "{}", gateway.stderr());
}

#[tokio::test]
async fn every_command_reads_a_directory_and_only_its_visible_route_files() {
    let (backend, redis) = (Backend::echo(), Redis::start().await);
    let gateway = Gateway::with_routes("").env("ROUTE_CONFIG_PATH", "routes").redis(&redis);
    let gateway = gateway
        .file(
            "routes/shared.yaml",
            format!("backends:\n  app: {}\ntiers:\n  gold: {{rate_per_sec: 5, daily_quota: 9}}\n", backend.url()),
        )
        .file("routes/team.JSON", "{\n\"/a\": {\"backend\": \"app\", \"public\": true}}")
        .file("routes/.team.json", "{")
        .file("routes/team.json~", "{")
        .file("routes/old.yaml/team.json", "{")
        .file("cases.json", r#"[{"name": "a", "method": "GET", "path": "/a", "expect": {"status": 200}}]"#);
    let gateway = gateway.start().await;
    gateway.get("/a").await.expect(200);
    eventually("the copy in Redis", async || !redis.run(&["GET", "routes:document"]).await.is_null()).await;

    let command = async |line: &str| {
        run(api_gateway().current_dir(gateway.path("")).env("REDIS_URL", redis.url()).args(line.split(' '))).await
    };
    assert!(command("check routes/").await.expect(0).stderr.starts_with("routes/team.JSON:2: warning:"));
    assert_eq!(command("check routes --json").await.json()["rules"][0]["file"], "team.JSON");
    assert!(command("explain routes GET /a").await.expect(0).stdout.contains("(line 2 of team.JSON)"));
    command("test routes cases.json").await.expect(0);
    command("diff routes/shared.yaml routes").await.expect(1);
    command("keys create --tenant t --tier gold --route-config-path routes").await.expect(0);
    command("keys create --tenant t --tier gold").await.expect(0);

    // Without that file, its rules could be left to a wider one.
    symlink("gone", gateway.path("routes/guards.yaml")).unwrap();
    assert!(gateway.wait_for_line("config_reload_failed").await.contains("guards.yaml"));
    gateway.get("/a").await.expect(200);
}

#[tokio::test]
async fn yaml_from_a_url_serves_from_redis_while_the_source_is_down() {
    let (backend, redis) = (Backend::echo(), Redis::start().await);
    let yaml = "# Open to all.\n/a: {backend: app, public: true}\n";
    let source = Backend::always(Answer::content(200, "text/plain", yaml));
    let start = async || {
        let gateway = Gateway::with_routes("").env("ROUTE_CONFIG_PATH", format!("{}/routes", source.url()));
        gateway.env("BACKEND_APP_URL", backend.url()).redis(&redis).start().await
    };
    let _first = start().await;
    eventually("the copy in Redis", async || redis.run(&["GET", "routes:document"]).await == yaml).await;
    source.stop().await;
    start().await.get("/a").await.expect(200);
}
