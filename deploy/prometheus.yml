# For the demo in docker-compose.yml. To be told of alerts, add an Alertmanager under `alerting`.
global:
  scrape_interval: 5s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: wattmesh
    static_configs:
      - targets:
          - coordinator:7480
          - grid-operator:7480
          - web:7480
          - batch:7480
          - harbor:7480
          - mesa:7480
          - ridge:7480
