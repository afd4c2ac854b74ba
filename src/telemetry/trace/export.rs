//! Turns the standard `OTEL_*` variables into an OTLP exporter.

use std::time::Duration;

use opentelemetry::trace::TracerProvider;
use opentelemetry::{Key, KeyValue};
use opentelemetry_otlp::tonic_types::transport::ClientTlsConfig;
use opentelemetry_otlp::{Protocol, SpanExporter, WithExportConfig, WithTonicConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::SdkTracerProvider;

use url::Url;

use super::queue::CountingQueue;
use super::{ExportError, TRACER};

const BASE_ENDPOINT: &str = "OTEL_EXPORTER_OTLP_ENDPOINT";
const SERVICE: &str = "api-gateway";
/// How long a stalled collector may delay exit.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);
const DEFAULT_QUEUE_SIZE: usize = 2048;
/// The queue is allocated whole at start.
const MAX_QUEUE_SIZE: usize = 1 << 20;

/// Keeps export running until [`Exporter::shutdown`].
pub struct Exporter(Option<SdkTracerProvider>);

impl Exporter {
    /// Sends the spans still queued. Blocks for at most [`FLUSH_TIMEOUT`].
    pub fn shutdown(self) {
        if let Some(Err(error)) = self.0.map(|spans| spans.shutdown_with_timeout(FLUSH_TIMEOUT)) {
            tracing::warn!(%error, "the last spans were not exported");
        }
    }
}

/// Starts export if an endpoint is set; `endpoint` stands for `OTEL_EXPORTER_OTLP_ENDPOINT`, which
/// also has a flag. The error names the variable at fault.
pub fn init(endpoint: Option<&Url>) -> Result<Exporter, ExportError> {
    let env = |name: &str| match name {
        BASE_ENDPOINT => endpoint.map(Url::to_string),
        _ => std::env::var(name).ok().filter(|value| !value.trim().is_empty()),
    };
    let Some(plan) = Plan::read(&env)? else {
        return Ok(Exporter(None));
    };
    let exporter = plan.connect()?;
    let provider = SdkTracerProvider::builder()
        .with_span_processor(CountingQueue::new(exporter, plan.queue_size))
        .with_resource(resource())
        .build();
    TRACER.get_or_init(|| provider.tracer(SERVICE));
    Ok(Exporter(Some(provider)))
}

/// What the SDK would not decide as the specification says, or would get wrong in silence.
#[derive(Debug, PartialEq)]
struct Plan {
    endpoint: String,
    protocol: Protocol,
    tls: bool,
    queue_size: usize,
}

type Env<'a> = &'a dyn Fn(&str) -> Option<String>;

impl Plan {
    fn read(env: Env) -> Result<Option<Plan>, ExportError> {
        let is = |name, value| env(name).is_some_and(|set| set.eq_ignore_ascii_case(value));
        if is("OTEL_SDK_DISABLED", "true") || is("OTEL_TRACES_EXPORTER", "none") {
            return Ok(None);
        }
        let Some((endpoint_name, mut endpoint)) = otlp_variable(env, "ENDPOINT") else {
            return Ok(None);
        };
        if env("OTEL_TRACES_EXPORTER").is_some() && !is("OTEL_TRACES_EXPORTER", "otlp") {
            return Err(ExportError::Exporter);
        }
        let protocol = protocol(env)?;
        if endpoint_name == BASE_ENDPOINT && protocol != Protocol::Grpc {
            endpoint = format!("{}/v1/traces", endpoint.trim_end_matches('/'));
        }
        let has_scheme = endpoint.starts_with("http://") || endpoint.starts_with("https://");
        let valid = match protocol {
            Protocol::Grpc if !endpoint.contains("://") => endpoint.parse::<http::Uri>().is_ok(),
            _ => has_scheme && Url::parse(&endpoint).is_ok(),
        };
        if !valid {
            return Err(ExportError::Endpoint { variable: endpoint_name });
        }
        let insecure = otlp_variable(env, "INSECURE").is_some_and(|(_, value)| value.eq_ignore_ascii_case("true"));
        check_sampler(env)?;
        Ok(Some(Plan {
            protocol,
            tls: endpoint.starts_with("https://") || !(has_scheme || insecure),
            queue_size: queue_size(env)?,
            endpoint,
        }))
    }

    fn connect(&self) -> Result<SpanExporter, ExportError> {
        if self.protocol != Protocol::Grpc {
            let builder = SpanExporter::builder().with_http().with_protocol(self.protocol);
            return Ok(builder.with_endpoint(&self.endpoint).build()?);
        }
        // tonic runs its connection on the runtime it was built in, which must not be a worker's.
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        std::thread::Builder::new()
            .name("otlp-grpc".into())
            .spawn(move || runtime.block_on(std::future::pending::<()>()))?;
        let _inside = handle.enter();
        let mut builder =
            SpanExporter::builder().with_tonic().with_protocol(Protocol::Grpc).with_endpoint(&self.endpoint);
        if self.tls {
            builder = builder.with_tls_config(ClientTlsConfig::new().with_enabled_roots());
        }
        Ok(builder.build()?)
    }
}

/// The variable for traces wins over the one for all signals.
fn otlp_variable(env: Env, suffix: &str) -> Option<(String, String)> {
    [format!("OTEL_EXPORTER_OTLP_TRACES_{suffix}"), format!("OTEL_EXPORTER_OTLP_{suffix}")]
        .into_iter()
        .find_map(|name| env(&name).map(|value| (name, value)))
}

fn protocol(env: Env) -> Result<Protocol, ExportError> {
    let Some((variable, value)) = otlp_variable(env, "PROTOCOL") else {
        return Ok(Protocol::HttpBinary);
    };
    match value.to_ascii_lowercase().as_str() {
        "http/protobuf" => Ok(Protocol::HttpBinary),
        "http/json" => Ok(Protocol::HttpJson),
        "grpc" => Ok(Protocol::Grpc),
        _ => Err(ExportError::Protocol { variable, value }),
    }
}

/// The SDK answers a mistyped sampler by recording every request.
fn check_sampler(env: Env) -> Result<(), ExportError> {
    let Some(sampler) = env("OTEL_TRACES_SAMPLER") else {
        return Ok(());
    };
    let is_ratio = |text: String| text.parse().is_ok_and(|ratio: f64| (0.0..=1.0).contains(&ratio));
    match sampler.strip_prefix("parentbased_").unwrap_or(&sampler) {
        "always_on" | "always_off" => Ok(()),
        "traceidratio" if env("OTEL_TRACES_SAMPLER_ARG").is_none_or(is_ratio) => Ok(()),
        "traceidratio" => Err(ExportError::SamplerRatio),
        _ => Err(ExportError::Sampler(sampler)),
    }
}

fn queue_size(env: Env) -> Result<usize, ExportError> {
    env("OTEL_BSP_MAX_QUEUE_SIZE").map_or(Ok(DEFAULT_QUEUE_SIZE), |text| {
        text.parse()
            .ok()
            .filter(|size| (1..=MAX_QUEUE_SIZE).contains(size))
            .ok_or(ExportError::QueueSize { max: MAX_QUEUE_SIZE })
    })
}

fn resource() -> Resource {
    let detected = Resource::builder().build();
    let mut resource = Resource::builder();
    let name = detected.get(&Key::new("service.name"));
    if name.is_none_or(|name| name.as_str().starts_with("unknown_service")) {
        resource = resource.with_service_name(SERVICE);
    }
    if detected.get(&Key::new("service.version")).is_none() {
        resource = resource.with_attribute(KeyValue::new("service.version", env!("CARGO_PKG_VERSION")));
    }
    resource.build()
}

#[cfg(test)]
mod tests {
    use super::*;

    const ENDPOINT: (&str, &str) = ("OTEL_EXPORTER_OTLP_ENDPOINT", "http://127.0.0.1:4318");

    fn plan(variables: &[(&str, &str)]) -> Result<Option<Plan>, ExportError> {
        Plan::read(&|name| variables.iter().find(|set| set.0 == name).map(|set| set.1.to_owned()))
    }

    #[test]
    fn export_is_off_without_an_endpoint_or_when_disabled() {
        assert_eq!(plan(&[("OTEL_TRACES_SAMPLER", "always_on")]).unwrap(), None);
        assert_eq!(plan(&[ENDPOINT, ("OTEL_SDK_DISABLED", "TRUE")]).unwrap(), None);
        assert_eq!(plan(&[ENDPOINT, ("OTEL_TRACES_EXPORTER", "none")]).unwrap(), None);
    }

    #[test]
    fn protobuf_is_the_default_and_the_traces_variable_wins() {
        assert_eq!(plan(&[ENDPOINT]).unwrap().unwrap().protocol, Protocol::HttpBinary);
        let both =
            [ENDPOINT, ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc"), ("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL", "http/json")];
        assert_eq!(plan(&both).unwrap().unwrap().protocol, Protocol::HttpJson);
    }

    #[test]
    fn only_the_base_endpoint_gains_a_path() {
        assert_eq!(plan(&[ENDPOINT]).unwrap().unwrap().endpoint, "http://127.0.0.1:4318/v1/traces");
        let own = ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "http://127.0.0.1:4318/Spans");
        assert_eq!(plan(&[ENDPOINT, own]).unwrap().unwrap().endpoint, own.1);
    }

    #[test]
    fn grpc_without_a_scheme_uses_tls_unless_insecure() {
        let bare = ("OTEL_EXPORTER_OTLP_ENDPOINT", "127.0.0.1:4317");
        let grpc = ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc");
        let insecure = ("OTEL_EXPORTER_OTLP_INSECURE", "true");
        assert!(plan(&[bare, grpc]).unwrap().unwrap().tls);
        assert!(!plan(&[bare, grpc, insecure]).unwrap().unwrap().tls);
    }

    #[test]
    fn a_bad_value_is_named() {
        for bad in [
            ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "127.0.0.1:4318"),
            ("OTEL_EXPORTER_OTLP_PROTOCOL", "thrift"),
            ("OTEL_TRACES_EXPORTER", "zipkin"),
            ("OTEL_TRACES_SAMPLER", "sometimes"),
            ("OTEL_TRACES_SAMPLER_ARG", "10%"),
            ("OTEL_BSP_MAX_QUEUE_SIZE", "0"),
        ] {
            let error = plan(&[bad, ENDPOINT, ("OTEL_TRACES_SAMPLER", "traceidratio")]);
            assert!(error.unwrap_err().to_string().starts_with(&format!("{}:", bad.0)));
        }
    }
}
