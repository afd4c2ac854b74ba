apiVersion: 1
providers:
  - name: api-gateway
    type: file
    options:
      path: /etc/grafana/dashboards
