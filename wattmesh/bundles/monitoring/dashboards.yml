apiVersion: 1
providers:
  - name: wattmesh
    type: file
    options: { path: /etc/grafana/dashboards }
