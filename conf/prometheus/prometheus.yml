global:
  scrape_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  # Instances of one job are expected to place keys alike. Give each separate tier a job of its own.
  # The alerts look for jobs whose names start with "ringway".
  - job_name: ringway
    static_configs:
      - targets: ["127.0.0.1:9901"]
