# Prometheus scrapes itself and writes to breakoutd: prometheus --config.file prometheus.yml
global:
  scrape_interval: 15s

scrape_configs:
  - job_name: prometheus
    static_configs:
      - targets: ["127.0.0.1:9090"]

remote_write:
  - url: http://127.0.0.1:8000/api/v1/write
    # authorization:
    #   credentials_file: /etc/prometheus/breakoutd-write-token
    write_relabel_configs:
      # A _created series steps at every restart.
      - source_labels: [__name__]
        regex: .+_created
        action: drop
