# For a Prometheus in Variegate's namespace. From another, add .NAMESPACE.svc to each name.
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: variegate-shards
    dns_sd_configs:
      - {names: [variegate-shard-metrics], type: A, port: 9464}
  - job_name: variegate-routers
    dns_sd_configs:
      - {names: [variegate-router-metrics], type: A, port: 9464}
