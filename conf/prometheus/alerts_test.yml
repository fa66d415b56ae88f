# promtool test rules alerts_test.yml
# Each alert has a case that fires and one that must not.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'ringway_backend_up{pool="bad", backend="a"}', values: 0+0x20}
      - {series: 'ringway_backend_up{pool="good", backend="b"}', values: 1+0x20}
      - {series: 'ringway_backend_key_share_ratio{pool="bad", backend="a"}', values: 0+0x20}
      - {series: 'ringway_backend_key_share_ratio{pool="good", backend="b"}', values: 1+0x20}
      - {series: 'ringway_selections_total{pool="bad", outcome="owner"}', values: 0+70x20}
      - {series: 'ringway_selections_total{pool="bad", outcome="overflow"}', values: 0+30x20}
      - {series: 'ringway_selections_total{pool="good", outcome="owner"}', values: 0+90x20}
      - {series: 'ringway_selections_total{pool="good", outcome="failover"}', values: 0+10x20}
      - {series: 'ringway_placement_fingerprint{pool="bad", instance="1"}', values: 7+0x20}
      - {series: 'ringway_placement_fingerprint{pool="bad", instance="2"}', values: 8+0x20}
      - {series: 'ringway_placement_fingerprint{pool="good", instance="1"}', values: 9+0x20}
      - {series: 'ringway_placement_fingerprint{pool="good", instance="2"}', values: 9+0x20}
      - {series: 'ringway_config_last_reload_successful{instance="1"}', values: 0+0x20}
      - {series: 'ringway_config_last_reload_successful{instance="2"}', values: 1+0x20}
      - {series: 'ringway_certificate_expiry_timestamp_seconds{file="old.pem"}', values: 86400+0x20}
      - {series: 'ringway_certificate_expiry_timestamp_seconds{file="new.pem"}', values: 8640000+0x20}
    promql_expr_test:
      - expr: count by (alertname, pool, instance, file) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="RingwayBackendDown", pool="bad"}', value: 1}
          - {labels: '{alertname="RingwayPoolEmpty", pool="bad"}', value: 1}
          - {labels: '{alertname="RingwayAffinityFalling", pool="bad"}', value: 1}
          - {labels: '{alertname="RingwayInstancesDisagree", pool="bad"}', value: 1}
          - {labels: '{alertname="RingwayReloadFailed", instance="1"}', value: 1}
          - {labels: '{alertname="RingwayCertificateExpiring", file="old.pem"}', value: 1}
