//! TLS towards clients.

use std::os::unix::fs::symlink;

use super::*;

#[tokio::test]
async fn a_renewal_by_swapping_a_link_leaves_a_stream_running() {
    let (backend, old, new) = (Manual::start().await, Certificates::generate(), Certificates::generate());
    // As Kubernetes mounts a secret.
    let mount = tempfile::tempdir().unwrap();
    let point_at = |certificates: &Certificates| {
        symlink(certificates.cert_path().trim_end_matches("cert.pem"), mount.path().join("next")).unwrap();
        std::fs::rename(mount.path().join("next"), mount.path().join("data")).unwrap();
    };
    point_at(&old);
    let gateway = Gateway::with_routes(routes(backend.url(), json!({})))
        .tls(&old)
        .env("TLS_CERT_PATH", mount.path().join("data/cert.pem").display())
        .env("TLS_KEY_PATH", mount.path().join("data/key.pem").display())
        .start()
        .await;
    let (mut events, mut serving) = backend.begin_events(gateway.get("/")).await;

    point_at(&new);
    let connects = async |trusted| Client::trusting(trusted).get(&gateway.url("/healthz")).try_send().await.is_ok();
    eventually("the new certificate", async || connects(&new).await).await;
    assert!(!connects(&old).await);
    serving.send_chunk("data: 1\n\n").await;
    assert_eq!(events.chunk().await.unwrap().unwrap(), "data: 1\n\n");
}

#[tokio::test]
async fn a_silent_or_cleartext_client_holds_up_no_other_and_reaches_no_backend() {
    let (backend, certificates) = (Backend::echo(), Certificates::generate());
    let setup = Gateway::with_routes(routes(backend.url(), json!({})));
    let gateway = setup.env("WORKERS", 1).tls(&certificates).start().await;
    let _silent = Wire::connect(gateway.address).await;
    assert!(!begin_get(&gateway, "/").await.read_to_end().await.starts_with(b"HTTP"));
    Client::trusting(&certificates).get(&gateway.url("/")).await.expect(200);
    assert_eq!(backend.count(), 1);
}
