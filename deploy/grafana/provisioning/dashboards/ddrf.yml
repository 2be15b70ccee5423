apiVersion: 1
providers:
  - name: ddrf
    type: file
    options:
      path: /etc/grafana/dashboards
