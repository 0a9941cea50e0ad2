apiVersion: 1
datasources:
  - name: Firedamp
    uid: firedamp
    type: influxdb
    access: proxy
    url: http://127.0.0.1:8086
    user: grafana
    editable: false
    jsonData:
      version: InfluxQL
      dbName: firedamp
      httpMode: POST
      # No shorter than scan_s, or the lines fall apart into dots.
      timeInterval: 1m
    secureJsonData:
      password: $INFLUXDB_READ_USER_PASSWORD
