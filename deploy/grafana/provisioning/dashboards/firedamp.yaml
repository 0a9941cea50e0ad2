apiVersion: 1
providers:
  - name: Firedamp
    folder: Firedamp
    type: file
    allowUiUpdates: false
    options:
      path: /etc/grafana/firedamp
