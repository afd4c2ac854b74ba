//! Against a real dnsmasq.

use super::*;

/// Serves `.test` from `records`, which are its options, and has no server to pass questions on to.
async fn start(address: SocketAddr, records: impl IntoIterator<Item = String>) -> Process {
    let mut command = tool("dnsmasq");
    command.args(["--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--local=/test/"]);
    command.args(["--bind-interfaces", "--listen-address=127.0.0.1", &format!("--port={}", address.port())]);
    let process = Process::spawn(command.arg("--host-record=node.test,127.0.0.1").args(records));
    process.wait_for_line("started").await;
    process
}

fn free_address() -> SocketAddr {
    ([127, 0, 0, 1], free_port()).into()
}

/// dnsmasq reads SRV records only as it starts, so each change comes with an outage.
#[tokio::test]
async fn an_instance_joins_and_one_leaves_under_load_and_no_request_fails() {
    let (address, mut running) = (free_address(), None);
    let gateway = asking(address, json!(SERVICE_URL)).start().await;
    replace_an_instance_under_load(&gateway, async |instances| {
        drop(running.take());
        let records = instances.iter().map(|instance| format!("--srv-host={SERVICE},node.test,{}", port(instance)));
        running = Some(start(address, records).await);
    })
    .await;
}

#[tokio::test]
async fn priorities_aliases_and_an_answer_too_long_for_udp_are_read() {
    let (address, first) = (free_address(), Backend::echo());
    let spares = (0..80).map(|_| format!("--srv-host={SERVICE},node.test,{},20,1", free_port()));
    let records =
        [format!("--srv-host={SERVICE},alias.test,{},10,1", port(&first)), "--cname=alias.test,node.test".into()];
    let _dnsmasq = start(address, spares.chain(records)).await;
    let gateway = asking(address, json!(SERVICE_URL)).start().await;
    eventually("all instances", async || addresses(&gateway).await.len() == 81).await;
    assert_eq!(spread(&gateway, [&first], 10).await, [10]);
}

#[tokio::test]
async fn an_ordinary_name_is_asked_of_the_same_server() {
    let (address, backend) = (free_address(), Backend::echo());
    let _dnsmasq = start(address, []).await;
    let gateway = asking(address, json!(format!("http://node.test:{}", port(&backend)))).start().await;
    gateway.get("/").await.expect(200);
    assert_eq!(backend.last().header("host"), Some(&*format!("node.test:{}", port(&backend))));
}
