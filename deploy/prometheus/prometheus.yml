# The Prometheus of deploy/compose. The admin port is not public there, so /metrics needs no token.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: api-gateway
    static_configs:
      - targets: ["gateway:9090"]
