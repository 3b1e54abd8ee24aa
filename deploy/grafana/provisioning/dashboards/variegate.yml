apiVersion: 1
providers:
  - name: variegate
    type: file
    options:
      path: /etc/grafana/dashboards
