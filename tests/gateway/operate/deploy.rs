//! The shipped deployments, as far as they can be checked without a cluster or a Docker engine.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::*;

fn documents(path: &str) -> Vec<Value> {
    let text = fs::read_to_string(repo_path("deploy").join(path)).unwrap();
    text.split("\n---\n").map(|document| serde_saphyr::from_str(document).unwrap()).collect()
}

fn document(path: &str) -> Value {
    documents(path).remove(0)
}

fn variables(workload: &Value) -> &Vec<Value> {
    workload["spec"]["template"]["spec"]["containers"][0]["env"].as_array().unwrap()
}

fn variable<'w>(workload: &'w Value, name: &str) -> &'w Value {
    variables(workload).iter().find(|variable| variable["name"] == name).unwrap_or_else(|| panic!("no {name}"))
}

#[tokio::test]
async fn hadolint_accepts_the_dockerfile() {
    run(tool("hadolint").args(["--failure-threshold", "style"]).arg(repo_path("Dockerfile"))).await.expect(0);
}

#[tokio::test]
async fn the_manifests_match_kubernetes_schemas() {
    let listed = document("kubernetes/kustomization.yaml");
    let mut files: Vec<_> = listed["resources"].as_array().unwrap().iter().map(|name| name.as_str().unwrap()).collect();
    files.push("redis-cluster.yaml");
    let folder = repo_path("deploy/kubernetes");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), files.len() + 1, "a manifest is not in kustomization.yaml");
    let resources: usize = files.iter().map(|file| documents(&format!("kubernetes/{file}")).len()).sum();
    let ran = run(tool("kubernetes-validate").arg("--strict").args(&files).current_dir(folder)).await;
    assert_eq!(ran.expect(0).stdout.matches(" passed for resource ").count(), resources, "{ran:?}");
}

#[test]
fn no_deployment_exposes_metrics_or_the_admin_api_without_a_token() {
    let deployment = document("kubernetes/deployment.yaml");
    let ports = &deployment["spec"]["template"]["spec"]["containers"][0]["ports"];
    assert_eq!(variable(&deployment, "ADMIN_PORT")["value"], "9090");
    assert_eq!(ports[0], json!({ "name": "http", "containerPort": 8080 }));
    let published = json!([{ "name": "http", "port": 80, "targetPort": "http" }]);
    assert_eq!(document("kubernetes/service.yaml")["spec"]["ports"], published);

    let cloud_run = document("cloud-run/service.yaml");
    for token in ["ADMIN_TOKEN", "METRICS_TOKEN"] {
        assert!(variable(&cloud_run, token)["valueFrom"]["secretKeyRef"]["name"].is_string());
    }

    let services = &document("compose/compose.yaml")["services"];
    assert_eq!(services["gateway"]["environment"]["ADMIN_PORT"], "9090");
    let ports = services.as_object().unwrap().values().filter_map(|service| service["ports"].as_array()).flatten();
    let public: Vec<_> = ports.filter(|port| !port.as_str().unwrap().starts_with("127.0.0.1:")).collect();
    assert_eq!(public, ["8080:8080"]);
}

#[test]
fn kubernetes_waits_for_the_drain() {
    let deployment = document("kubernetes/deployment.yaml");
    let seconds = |name| variable(&deployment, name)["value"].as_str().unwrap().parse::<u64>().unwrap();
    let allowed = deployment["spec"]["template"]["spec"]["terminationGracePeriodSeconds"].as_u64().unwrap();
    assert!(seconds("SHUTDOWN_DELAY") + seconds("SHUTDOWN_GRACE") + 5 <= allowed);
}

#[tokio::test]
async fn every_variable_is_a_setting_and_every_route_file_loads() {
    let (maps, compose) = (documents("kubernetes/configmap.yaml"), document("compose/compose.yaml"));
    let workloads = [document("kubernetes/deployment.yaml"), document("cloud-run/service.yaml")];
    let listed = workloads.iter().flat_map(variables).map(|variable| variable["name"].as_str().unwrap());
    let mapped = [&maps[0]["data"], &compose["services"]["gateway"]["environment"]];
    let help = run(api_gateway().args(["serve", "--help"])).await.stdout;
    for name in listed.chain(mapped.iter().flat_map(|map| map.as_object().unwrap().keys().map(String::as_str))) {
        assert!(help.contains(&format!("<{name}>")), "{name} is not a setting");
    }

    let mounted = tempfile::NamedTempFile::new().unwrap();
    fs::write(&mounted, maps[1]["data"]["route_config.json"].as_str().unwrap()).unwrap();
    for file in [mounted.path(), &repo_path("deploy/compose/routes/route_config.json")] {
        run(api_gateway().arg("check").arg(file)).await.expect(0);
    }
}

#[tokio::test]
async fn the_cloud_run_script_gives_the_service_and_its_subscription_the_same_identity() {
    // Takes gcloud's place: records each call, and knows of nothing but the project and the service.
    const GCLOUD: &str = r#"#!/bin/sh
echo "$*" >> calls
case "$*" in
    "projects describe"*) echo 42 ;;
    "run services describe"*) echo https://gateway.test ;;
    "run services replace"*) cp "$4" applied.yaml ;;
    "secrets create"*) cat > "$3" ;;
    *describe*) exit 1 ;;
esac
"#;
    let folder = tempfile::tempdir().unwrap();
    let read = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    fs::write(folder.path().join("gcloud"), GCLOUD).unwrap();
    fs::set_permissions(folder.path().join("gcloud"), fs::Permissions::from_mode(0o755)).unwrap();
    let mut script = tool("bash");
    script.arg(repo_path("deploy/cloud-run/deploy.sh")).current_dir(folder.path()).env_clear();
    script.env("PATH", format!("{}:/usr/bin:/bin", folder.path().display()));
    script.envs(
        ["PROJECT", "REGION", "IMAGE", "ROUTES_BUCKET", "TOPIC", "JWT_ISSUER", "JWT_AUDIENCE"].map(|name| (name, "x")),
    );
    run(script.env("JWT_PUBLIC_JWKS_URL", "https://issuer.test/keys?a=1&b=2")).await.expect(0);

    let service: Value = serde_saphyr::from_str(&read("applied.yaml")).unwrap();
    let value = |name| variable(&service, name)["value"].as_str().unwrap();
    assert!(!service.to_string().contains("${"), "{service}");
    assert_eq!(value("JWT_PUBLIC_JWKS_URL"), "https://issuer.test/keys?a=1&b=2");
    let push = format!(
        "--push-endpoint=https://gateway.test/events/pubsub --push-auth-service-account={} --push-auth-token-audience={} ",
        value("PUBSUB_PUSH_SERVICE_ACCOUNT"),
        value("PUBSUB_PUSH_AUDIENCE"),
    );
    assert!(read("calls").contains(&push), "{}", read("calls"));
    assert_eq!([read("api-gateway-admin-token").len(), read("api-gateway-metrics-token").len()], [64, 64]);
}
