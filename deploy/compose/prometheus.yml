global:
  scrape_interval: 10s
rule_files: [/etc/prometheus/alerts.yml]
scrape_configs:
  - job_name: breakoutd
    static_configs:
      - targets: ["breakoutd:8000"]
