# A Prometheus for the cluster that mib init or mib dev makes on this machine:
#
#   prometheus --config.file deploy/monitoring/prometheus.yml --web.listen-address 127.0.0.1:9090
#
# Give each cluster a job of its own, with a name that starts with "mib".
rule_files:
  - alerts.yml
scrape_configs:
  - job_name: mib
    static_configs:
      - targets: ["127.0.0.1:7400", "127.0.0.1:7401", "127.0.0.1:7402", "127.0.0.1:7403", "127.0.0.1:7404", "127.0.0.1:7405"]
