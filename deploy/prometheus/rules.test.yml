# Run with `promtool test rules rules.test.yml`. Each alert must be silent first, then fire.
rule_files:
  - rules.yml

tests:
  - name: 4% of attempts fail, then 10%
    interval: 1m
    input_series:
      - series: gateway_backend_latency_ms_count{backend_service="users"}
        values: 0+1000x50
      - series: api_gateway_backend_error_total{backend_service="users"}
        values: 0+40x20 900+100x29
    alert_rule_test:
      - { alertname: GatewayBackendErrors, eval_time: 24m, exp_alerts: [] }
      - alertname: GatewayBackendErrors
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, backend_service: users }
            exp_annotations: { summary: Over 5% of attempts on users fail. }

  - name: users goes from 50 ms to 160 ms, files from 50 ms to 140 ms
    interval: 1m
    input_series:
      - series: gateway_backend_latency_ms_count{backend_service="users"}
        values: 0+100x60
      - series: gateway_backend_latency_ms_sum{backend_service="users"}
        values: 0+5000x40 216000+16000x19
      - series: gateway_backend_latency_ms_count{backend_service="files"}
        values: 0+100x60
      - series: gateway_backend_latency_ms_sum{backend_service="files"}
        values: 0+5000x40 214000+14000x19
    alert_rule_test:
      - { alertname: GatewayBackendSlow, eval_time: 40m, exp_alerts: [] }
      - alertname: GatewayBackendSlow
        eval_time: 55m
        exp_alerts:
          - exp_labels: { severity: warning, backend_service: users }
            exp_annotations: { summary: users takes 3 times as long as usual. }

  - name: 4 openings a minute, then 8
    interval: 15s
    input_series:
      - series: circuit_open_count{backend_service="users"}
        values: 0+1x40 42+2x39
      - series: gateway_open_circuits{backend_service="users",scope="backend"}
        values: 1x80
    alert_rule_test:
      - { alertname: GatewayCircuitFlapping, eval_time: 10m, exp_alerts: [] }
      - alertname: GatewayCircuitFlapping
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, backend_service: users }
            exp_annotations: { summary: The circuit of users opens more than 5 times a minute. }

  - name: open for 2 minutes, later for good
    interval: 1m
    input_series:
      - series: gateway_circuit_breaker_open{target="users"}
        values: 0 1 1 0x10 1x20
      - series: gateway_circuit_breaker_open{target="redis"}
        values: 1x40
    alert_rule_test:
      - { alertname: GatewayCircuitOpen, eval_time: 7m, exp_alerts: [] }
      - alertname: GatewayCircuitOpen
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: critical, target: users }
            exp_annotations: { summary: The circuit of users stays open. }

  - name: one caller of the only tenant fails on 12 rules and hammers its open circuits
    interval: 1m
    input_series:
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="200"}
        values: 0+100x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="500"}
        values: 0+60x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="503"}
        values: 0+60000x30
      - series: gateway_unavailable_total{error_type="upstream.circuit_open"}
        values: 0+60000x30
      - series: gateway_confined_requests_total{backend_service="users",cause="caller_circuit"}
        values: 0+60000x30
      - series: gateway_backend_latency_ms_count{backend_service="users"}
        values: 0+280x30
      - series: api_gateway_backend_error_total{backend_service="users"}
        values: 0+180x30
      - series: circuit_open_count{backend_service="users"}
        values: 0+6x30
      - series: gateway_open_circuits{backend_service="users",scope="caller"}
        values: 12x30
      - series: gateway_open_circuits{backend_service="users",scope="tenant"}
        values: 0x30
      - series: gateway_open_circuits{backend_service="users",scope="rule"}
        values: 0x30
      - series: gateway_open_circuits{backend_service="users",scope="backend"}
        values: 0x30
      - series: gateway_circuit_breaker_open{target="users"}
        values: 0x30
    promql_expr_test:
      - &never_paged
        expr: max_over_time(ALERTS{severity="critical",alertstate="firing",alertname!="GatewayDown"}[30m])
        eval_time: 30m
        exp_samples: []

  - name: one caller fails too slowly to open its circuit on a quiet backend
    interval: 1m
    input_series:
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="200"}
        values: 0+10x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="500"}
        values: 0+2x30
      - series: gateway_backend_latency_ms_count{backend_service="users"}
        values: 0+14x30
      - series: api_gateway_backend_error_total{backend_service="users"}
        values: 0+4x30
      - series: circuit_open_count{backend_service="users"}
        values: 0x30
    promql_expr_test:
      - *never_paged

  - name: one caller mixes failures with successes, so its circuit stays closed
    interval: 1m
    input_series:
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="200"}
        values: 0+6000x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="500"}
        values: 0+3000x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="b",status_code="200"}
        values: 0+500x30
      - series: gateway_backend_latency_ms_count{backend_service="users"}
        values: 0+12500x30
      - series: api_gateway_backend_error_total{backend_service="users"}
        values: 0+6000x30
      - series: circuit_open_count{backend_service="users"}
        values: 0x30
    promql_expr_test:
      - *never_paged
    alert_rule_test:
      - { alertname: GatewayBackendErrorsConfined, eval_time: 9m, exp_alerts: [] }
      - alertname: GatewayBackendErrorsConfined
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, backend_service: users }
            exp_annotations: { summary: "Over 5% of attempts on users fail, for one tenant or a few callers." }

  - name: one tenant hammers its share
    interval: 1m
    input_series:
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="200"}
        values: 0+3000x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="503"}
        values: 0+60000x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="b",status_code="200"}
        values: 0+500x30
      - series: gateway_unavailable_total{error_type="upstream.overloaded"}
        values: 0+60000x30
      - series: gateway_confined_requests_total{backend_service="users",cause="tenant_share"}
        values: 0+60000x30
      - series: gateway_backend_latency_ms_count{backend_service="users"}
        values: 0+3500x30
      - series: api_gateway_backend_error_total{backend_service="users"}
        values: 0x30
    promql_expr_test:
      - *never_paged

  - name: one address floods the gateway with made-up keys
    interval: 1m
    input_series:
      - series: api_gateway_request_total{backend_service="",tenant_id="",status_code="503"}
        values: 0+60000x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="b",status_code="200"}
        values: 0+500x30
      - series: gateway_unavailable_total{error_type="gateway.dependency_unavailable"}
        values: 0+60000x30
      - series: gateway_confined_requests_total{backend_service="",cause="look_up_share"}
        values: 0+60000x30
    promql_expr_test:
      - *never_paged

  - name: one tenant hammers its open circuit while another is served
    interval: 1m
    input_series:
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="503"}
        values: 0+60000x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="b",status_code="200"}
        values: 0+500x30
      - series: gateway_unavailable_total{error_type="upstream.circuit_open"}
        values: 0+60000x30
      - series: gateway_confined_requests_total{backend_service="users",cause="tenant_circuit"}
        values: 0+60000x30
      - series: gateway_open_circuits{backend_service="users",scope="tenant"}
        values: 1x30
    promql_expr_test:
      - *never_paged
    alert_rule_test:
      - { alertname: GatewayConfinedCircuitsOpen, eval_time: 9m, exp_alerts: [] }
      - alertname: GatewayConfinedCircuitsOpen
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, backend_service: users, scope: tenant }
            exp_annotations: { summary: Circuits of scope tenant stay open on users. }

  - name: many caller and tenant circuits are open while another tenant is served
    interval: 1m
    input_series:
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="503"}
        values: 0+600x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="b",status_code="503"}
        values: 0+600x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="c",status_code="200"}
        values: 0+500x30
      - series: gateway_unavailable_total{error_type="upstream.circuit_open"}
        values: 0+1200x30
      - series: gateway_confined_requests_total{backend_service="users",cause="caller_circuit"}
        values: 0+700x30
      - series: gateway_confined_requests_total{backend_service="users",cause="tenant_circuit"}
        values: 0+500x30
      - series: circuit_open_count{backend_service="users"}
        values: 0+110x30
      - series: gateway_open_circuits{backend_service="users",scope="caller"}
        values: 200x30
      - series: gateway_open_circuits{backend_service="users",scope="tenant"}
        values: 20x30
      - series: gateway_open_circuits{backend_service="users",scope="rule"}
        values: 0x30
      - series: gateway_circuit_breaker_open{target="users"}
        values: 0x30
    promql_expr_test:
      - *never_paged
    alert_rule_test:
      - alertname: GatewayConfinedCircuitsOpen
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, backend_service: users, scope: caller }
            exp_annotations: { summary: Circuits of scope caller stay open on users. }
          - exp_labels: { severity: warning, backend_service: users, scope: tenant }
            exp_annotations: { summary: Circuits of scope tenant stay open on users. }

  - name: a flood of confined 503s does not hide a full backend
    interval: 1m
    input_series:
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="503"}
        values: 0+60000x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="b",status_code="200"}
        values: 0+500x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="b",status_code="503"}
        values: 0x10 50+50x19
      - series: gateway_confined_requests_total{backend_service="users",cause="tenant_share"}
        values: 0+60000x30
      - series: gateway_unavailable_total{error_type="upstream.overloaded"}
        values: 0+60000x10 660050+60050x19
    alert_rule_test:
      - { alertname: GatewayOwn503s, eval_time: 10m, exp_alerts: [] }
      - alertname: GatewayOwn503s
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, error_type: upstream.overloaded }
            exp_annotations: { summary: The gateway answers over 1% of requests with 503 upstream.overloaded. }

  - name: a caller that hammers its circuit does not hide failures for other tenants
    interval: 1m
    input_series:
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="503"}
        values: 0+60000x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="b",status_code="200"}
        values: 0+450x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="b",status_code="500"}
        values: 0x10 50+50x19
      - series: api_gateway_request_total{backend_service="users",tenant_id="c",status_code="200"}
        values: 0+450x30
      - series: gateway_backend_latency_ms_count{backend_service="users"}
        values: 0+1000x30
      - series: api_gateway_backend_error_total{backend_service="users"}
        values: 0x10 100+100x19
      - series: circuit_open_count{backend_service="users"}
        values: 0+0.5x30
    alert_rule_test:
      - { alertname: GatewayBackendErrors, eval_time: 10m, exp_alerts: [] }
      - alertname: GatewayBackendErrors
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: critical, backend_service: users }
            exp_annotations: { summary: Over 5% of attempts on users fail. }
      - { alertname: GatewayBackendErrorsConfined, eval_time: 30m, exp_alerts: [] }

  - name: a circuit of scope rule opens
    interval: 1m
    input_series:
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="200"}
        values: 0+500x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="503"}
        values: 0x10 100+100x19
      - series: gateway_unavailable_total{error_type="upstream.circuit_open"}
        values: 0x10 100+100x19
      - series: gateway_confined_requests_total{backend_service="users",cause="caller_circuit"}
        values: 0x30
      - series: gateway_open_circuits{backend_service="users",scope="rule"}
        values: 0x10 1x19
      - series: gateway_circuit_breaker_open{target="users"}
        values: 0x10 1x19
      - series: circuit_open_count{backend_service="users"}
        values: 0x10 8+8x19
    alert_rule_test:
      - { alertname: GatewayCircuitOpen, eval_time: 10m, exp_alerts: [] }
      - alertname: GatewayCircuitOpen
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, target: users }
            exp_annotations: { summary: The circuit of users stays open. }
      - alertname: GatewayOwn503s
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, error_type: upstream.circuit_open }
            exp_annotations: { summary: The gateway answers over 1% of requests with 503 upstream.circuit_open. }
      - alertname: GatewayCircuitFlapping
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, backend_service: users }
            exp_annotations: { summary: The circuit of users opens more than 5 times a minute. }

  - name: a circuit of scope backend opens
    interval: 1m
    input_series:
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="200"}
        values: 0+500x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="503"}
        values: 0x10 100+100x19
      - series: gateway_unavailable_total{error_type="upstream.circuit_open"}
        values: 0x10 100+100x19
      - series: gateway_confined_requests_total{backend_service="users",cause="caller_circuit"}
        values: 0x30
      - series: gateway_open_circuits{backend_service="users",scope="backend"}
        values: 0x10 1x19
      - series: gateway_circuit_breaker_open{target="users"}
        values: 0x10 1x19
      - series: circuit_open_count{backend_service="users"}
        values: 0x10 8+8x19
    alert_rule_test:
      - { alertname: GatewayCircuitOpen, eval_time: 10m, exp_alerts: [] }
      - alertname: GatewayCircuitOpen
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, target: users }
            exp_annotations: { summary: The circuit of users stays open. }
      - alertname: GatewayOwn503s
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, error_type: upstream.circuit_open }
            exp_annotations: { summary: The gateway answers over 1% of requests with 503 upstream.circuit_open. }
      - alertname: GatewayCircuitFlapping
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, backend_service: users }
            exp_annotations: { summary: The circuit of users opens more than 5 times a minute. }

  - name: the only tenant's backend fails for everybody, but for a public page
    interval: 1m
    input_series:
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="200"}
        values: 0+500x10 5000x19
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="503"}
        values: 0x10 500+500x19
      - series: api_gateway_request_total{backend_service="users",tenant_id="",status_code="200"}
        values: 0+20x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="",status_code="401"}
        values: 0+20x30
      - series: gateway_unavailable_total{error_type="upstream.circuit_open"}
        values: 0x10 500+500x19
      - series: gateway_confined_requests_total{backend_service="users",cause="tenant_circuit"}
        values: 0x10 500+500x19
      - series: gateway_open_circuits{backend_service="users",scope="tenant"}
        values: 0x10 1x19
      - series: gateway_circuit_breaker_open{target="users"}
        values: 0x30
    alert_rule_test:
      - { alertname: GatewayNoTenantServed, eval_time: 14m, exp_alerts: [] }
      - alertname: GatewayNoTenantServed
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: critical, backend_service: users }
            exp_annotations: { summary: users fails for every tenant that calls it. }

  - name: a backend fails for both of its tenants
    interval: 1m
    input_series:
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="200"}
        values: 0+500x10 5000x19
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="503"}
        values: 0x10 500+500x19
      - series: api_gateway_request_total{backend_service="users",tenant_id="b",status_code="200"}
        values: 0+50x10 500x19
      - series: api_gateway_request_total{backend_service="users",tenant_id="b",status_code="503"}
        values: 0x10 50+50x19
      - series: gateway_open_circuits{backend_service="users",scope="tenant"}
        values: 0x10 2x19
    alert_rule_test:
      - { alertname: GatewayNoTenantServed, eval_time: 14m, exp_alerts: [] }
      - alertname: GatewayNoTenantServed
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: critical, backend_service: users }
            exp_annotations: { summary: users fails for every tenant that calls it. }

  - name: a fifth of the only tenant's requests fail, too few to open a circuit
    interval: 1m
    input_series:
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="200"}
        values: 0+400x30
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="500"}
        values: 0x10 100+100x19
      - series: gateway_backend_latency_ms_count{backend_service="users"}
        values: 0+500x30
      - series: api_gateway_backend_error_total{backend_service="users"}
        values: 0x10 100+100x19
      - series: circuit_open_count{backend_service="users"}
        values: 0x30
    alert_rule_test:
      - { alertname: GatewayBackendErrors, eval_time: 10m, exp_alerts: [] }
      - alertname: GatewayBackendErrors
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, backend_service: users }
            exp_annotations: { summary: Over 5% of attempts on users fail. }

  - name: a backend fails for its only caller, so that only probes reach it
    interval: 1m
    input_series:
      - series: api_gateway_request_total{backend_service="users",tenant_id="a",status_code="503"}
        values: 0+500x30
      - series: gateway_unavailable_total{error_type="upstream.circuit_open"}
        values: 0+500x30
      - series: gateway_confined_requests_total{backend_service="users",cause="caller_circuit"}
        values: 0+500x30
      - series: gateway_backend_latency_ms_count{backend_service="users"}
        values: 0+0.5x30
      - series: api_gateway_backend_error_total{backend_service="users"}
        values: 0+0.5x30
      - series: circuit_open_count{backend_service="users"}
        values: 0+0.5x30
      - series: gateway_open_circuits{backend_service="users",scope="caller"}
        values: 1x30
    promql_expr_test:
      - *never_paged
    alert_rule_test:
      - alertname: GatewayBackendErrorsConfined
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, backend_service: users }
            exp_annotations: { summary: "Over 5% of attempts on users fail, for one tenant or a few callers." }

  - name: 2 denials a second, then 20
    interval: 1m
    input_series:
      - series: api_gateway_permission_denied_total{path="/users/**"}
        values: 0+120x90 12000+1200x19
    alert_rule_test:
      - { alertname: GatewayPermissionDenialSpike, eval_time: 90m, exp_alerts: [] }
      - alertname: GatewayPermissionDenialSpike
        eval_time: 100m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: Permission denials run at over 3 times their rate of the past hour. }

  - name: replies within 500 ms, then slower
    interval: 1m
    input_series:
      - series: api_gateway_request_duration_seconds_bucket{le="0.5"}
        values: 0+600x20 12000x30
      - series: api_gateway_request_duration_seconds_bucket{le="1"}
        values: 0+600x50
      - series: api_gateway_request_duration_seconds_bucket{le="+Inf"}
        values: 0+600x50
    alert_rule_test:
      - { alertname: GatewayLatencyHigh, eval_time: 20m, exp_alerts: [] }
      - alertname: GatewayLatencyHigh
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: The 95th percentile of request latency is over 500 ms. }

  - name: overhead within 1 ms, then more
    interval: 1m
    input_series:
      - series: gateway_overhead_seconds_bucket{le="0.001"}
        values: 0+600x20 12000x30
      - series: gateway_overhead_seconds_bucket{le="0.0025"}
        values: 0+600x50
      - series: gateway_overhead_seconds_bucket{le="+Inf"}
        values: 0+600x50
    alert_rule_test:
      - { alertname: GatewayOverheadHigh, eval_time: 20m, exp_alerts: [] }
      - alertname: GatewayOverheadHigh
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: The 99th percentile of time in the gateway is over 1 ms. }

  - name: the breaker opens
    interval: 1m
    input_series:
      - series: gateway_circuit_breaker_open{target="redis"}
        values: 0x10 1x10
      - series: gateway_circuit_breaker_open{target="users"}
        values: 1x20
    alert_rule_test:
      - { alertname: GatewayRedisDown, eval_time: 10m, exp_alerts: [] }
      - alertname: GatewayRedisDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: A gateway instance cannot reach Redis. }

  - name: an idle instance loses its subscription
    interval: 1m
    input_series:
      - series: gateway_event_listener_up{source="redis"}
        values: 1x10 0x10
    alert_rule_test:
      - { alertname: GatewayRedisDown, eval_time: 10m, exp_alerts: [] }
      - alertname: GatewayRedisDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: A gateway instance cannot reach Redis. }

  - name: commands within 200 ms, then slower
    interval: 1m
    input_series:
      - series: redis_command_duration_ms_bucket{le="200"}
        values: 0+600x20 12000x30
      - series: redis_command_duration_ms_bucket{le="500"}
        values: 0+600x50
      - series: redis_command_duration_ms_bucket{le="+Inf"}
        values: 0+600x50
    alert_rule_test:
      - { alertname: GatewayRedisSlow, eval_time: 20m, exp_alerts: [] }
      - alertname: GatewayRedisSlow
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: The 99th percentile of Redis commands is over 200 ms. }

  - name: a file is bad for a moment, later for good
    interval: 1m
    input_series:
      - series: gateway_config_last_reload_successful
        values: 1 0 1x10 0x10
    alert_rule_test:
      - { alertname: GatewayReloadFailed, eval_time: 3m, exp_alerts: [] }
      - alertname: GatewayReloadFailed
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: A gateway instance cannot load the current route file. }

  - name: the listener stops
    interval: 1m
    input_series:
      - series: gateway_event_listener_up{source="pubsub"}
        values: 1x10 0x10
    alert_rule_test:
      - { alertname: GatewayPubSubDown, eval_time: 12m, exp_alerts: [] }
      - alertname: GatewayPubSubDown
        eval_time: 18m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: A gateway instance cannot pull events from Pub/Sub. }

  - name: one burst of drops, later a steady loss
    interval: 1m
    input_series:
      - series: gateway_dropped_total{queue="audit"}
        values: 0 50x20 60+10x20
    alert_rule_test:
      - { alertname: GatewayDropsRecords, eval_time: 12m, exp_alerts: [] }
      - alertname: GatewayDropsRecords
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: warning, queue: audit }
            exp_annotations: { summary: The audit queue keeps overflowing. }

  - name: one instance goes, then the other
    interval: 1m
    input_series:
      - series: gateway_open_connections{instance="a"}
        values: 0x5 stale
      - series: gateway_open_connections{instance="b"}
        values: 0x15 stale
    alert_rule_test:
      - { alertname: GatewayDown, eval_time: 14m, exp_alerts: [] }
      - alertname: GatewayDown
        eval_time: 18m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: No gateway instance is up. }

  - name: a backend's 503s and a few of the gateway's, then 5% of the gateway's
    interval: 1m
    input_series:
      - series: api_gateway_request_total{status_code="200"}
        values: 0+500x40
      - series: api_gateway_request_total{status_code="503"}
        values: 0+500x40
      - series: gateway_unavailable_total{error_type="upstream.overloaded"}
        values: 0+5x40
      - series: gateway_unavailable_total{error_type="gateway.dependency_unavailable"}
        values: 0x20 50+50x19
    alert_rule_test:
      - { alertname: GatewayOwn503s, eval_time: 20m, exp_alerts: [] }
      - alertname: GatewayOwn503s
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, error_type: gateway.dependency_unavailable }
            exp_annotations: { summary: The gateway answers over 1% of requests with 503 gateway.dependency_unavailable. }

  - name: one burst of connections, later too many for good
    interval: 1m
    input_series:
      - series: gateway_shed_connections_total
        values: 0 50x20 60+10x20
    alert_rule_test:
      - { alertname: GatewayShedsConnections, eval_time: 6m, exp_alerts: [] }
      - { alertname: GatewayShedsConnections, eval_time: 12m, exp_alerts: [] }
      - alertname: GatewayShedsConnections
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: A gateway instance keeps turning connections away. }

  - name: writes are refused from the tenth minute
    interval: 1m
    input_series:
      - series: gateway_redis_refusing_writes
        values: 0x10 1x10
    alert_rule_test:
      - { alertname: GatewayRedisRefusesWrites, eval_time: 10m, exp_alerts: [] }
      - alertname: GatewayRedisRefusesWrites
        eval_time: 13m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: Redis refuses writes. }

  - name: Redis is given an evicting policy
    interval: 1m
    input_series:
      - series: gateway_redis_may_evict
        values: 0x10 1x10
    alert_rule_test:
      - { alertname: GatewayRedisMayEvict, eval_time: 10m, exp_alerts: [] }
      - { alertname: GatewayRedisMayEvict, eval_time: 13m, exp_alerts: [] }
      - alertname: GatewayRedisMayEvict
        eval_time: 18m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: Redis may evict revocations and API keys. }

  - name: a withdrawal waits for a minute, later for good
    interval: 1m
    input_series:
      - series: gateway_unwritten_withdrawals
        values: 0 1 0x10 2x10
    alert_rule_test:
      - { alertname: GatewayWithdrawalsUnwritten, eval_time: 7m, exp_alerts: [] }
      - alertname: GatewayWithdrawalsUnwritten
        eval_time: 19m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: A gateway instance holds withdrawals that a restart would lose. }

  - name: a fetch fails now and then, later all of one JWKS do
    interval: 1m
    input_series:
      - series: gateway_jwks_fetches_total{result="error"}
        values: 0+1x20 32+12x19
      - series: gateway_jwks_fetches_total{result="ok"}
        values: 0+1x40
    alert_rule_test:
      - { alertname: GatewayJwksFailing, eval_time: 20m, exp_alerts: [] }
      - alertname: GatewayJwksFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: A gateway instance cannot fetch a JWKS. }

  - name: one stray push, later one a minute
    interval: 1m
    input_series:
      - series: gateway_events_total{source="push",event="other",result="refused"}
        values: 0 1x20 2+1x20
      - series: gateway_events_total{source="push",event="token.revoked",result="applied"}
        values: 0+5x42
    alert_rule_test:
      - { alertname: GatewayPushesRefused, eval_time: 12m, exp_alerts: [] }
      - { alertname: GatewayPushesRefused, eval_time: 20m, exp_alerts: [] }
      - alertname: GatewayPushesRefused
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: Pub/Sub pushes keep being refused. }

  - name: a key reaches 10 addresses on one instance
    interval: 1m
    input_series:
      - series: gateway_api_keys_from_many_addresses{instance="a",at_least="10"}
        values: 0x10 1x10
      - series: gateway_api_keys_from_many_addresses{instance="b",at_least="10"}
        values: 0x20
    alert_rule_test:
      - { alertname: GatewayApiKeyFromManyAddresses, eval_time: 10m, exp_alerts: [] }
      - alertname: GatewayApiKeyFromManyAddresses
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: An API key is used from many addresses and may have leaked. }
