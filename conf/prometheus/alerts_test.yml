# promtool test rules alerts_test.yml
# Each alert has a case that fires and one that must not.
rule_files: [alerts.yml]
tests:
  - name: backends, keys, reloads and certificates
    interval: 1m
    input_series:
      - {series: 'up{job="ringway"}', values: 1+0x20}
      - {series: 'ringway_backend_up{pool="bad", backend="a"}', values: 0+0x20}
      - {series: 'ringway_backend_up{pool="good", backend="b"}', values: 1+0x20}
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
          - {labels: '{alertname="RingwayAffinityFalling", pool="bad"}', value: 1}
          - {labels: '{alertname="RingwayInstancesDisagree", pool="bad"}', value: 1}
          - {labels: '{alertname="RingwayReloadFailed", instance="1"}', value: 1}
          - {labels: '{alertname="RingwayCertificateExpiring", file="old.pem"}', value: 1}

  - name: a target that is down
    interval: 1m
    input_series:
      - {series: 'up{job="ringway-edge", instance="dead"}', values: 0+0x20}
      - {series: 'up{job="ringway", instance="restarting"}', values: 1+0x19 0}
      - {series: 'up{job="node", instance="other"}', values: 0+0x20}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="RingwayDown", instance="dead"}', value: 1}

  - name: no target at all
    interval: 1m
    input_series:
      - {series: 'up{job="node"}', values: 1+0x20}
    promql_expr_test:
      - expr: count by (alertname, job) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="RingwayMissing"}', value: 1}

  - name: pools with nobody to serve
    interval: 1m
    input_series:
      - {series: 'up{job="ringway"}', values: 1+0x20}
      - {series: 'ringway_pool_backends{pool="vacant"}', values: 0+0x20}
      - {series: 'ringway_pool_backends_serving{pool="vacant"}', values: 0+0x20}
      - {series: 'ringway_pool_backends{pool="sick"}', values: 3+0x20}
      - {series: 'ringway_pool_backends_serving{pool="sick"}', values: 0+0x20}
      - {series: 'ringway_pool_backends{pool="limping"}', values: 3+0x20}
      - {series: 'ringway_pool_backends_serving{pool="limping"}', values: 1+0x20}
      - {series: 'ringway_pool_backends{pool="blinking"}', values: 3+0x19 0}
      - {series: 'ringway_pool_backends_serving{pool="blinking"}', values: 3+0x19 0}
    promql_expr_test:
      - expr: count by (alertname, pool) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="RingwayPoolHasNoBackends", pool="vacant"}', value: 1}
          - {labels: '{alertname="RingwayPoolEmpty", pool="sick"}', value: 1}

  - name: the share of 5xx
    interval: 1m
    input_series:
      - {series: 'up{job="ringway"}', values: 1+0x20}
      - {series: 'ringway_requests_total{pool="bad", backend="a", code="200"}', values: 0+900x20}
      - {series: 'ringway_requests_total{pool="bad", backend="", code="503"}', values: 0+100x20}
      - {series: 'ringway_requests_total{pool="good", backend="a", code="200"}', values: 0+490x20}
      - {series: 'ringway_requests_total{pool="good", backend="a", code="404"}', values: 0+500x20}
      - {series: 'ringway_requests_total{pool="good", backend="a", code="500"}', values: 0+10x20}
      - {series: 'ringway_requests_total{pool="quiet", backend="a", code="500"}', values: 0+1x20}
    promql_expr_test:
      - expr: count by (alertname, pool) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="RingwayErrorShareHigh", pool="bad"}', value: 1}
    alert_rule_test:
      - alertname: RingwayErrorShareHigh
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, pool: bad}
            exp_annotations:
              summary: 10% of the requests to pool bad get a 5xx status
              action: "Split ringway_requests_total by backend and code. Drain a backend that stands out. If ringway_backend_errors_total rises too, its kind names the cause."

  - name: latency
    interval: 1m
    input_series:
      - {series: 'up{job="ringway"}', values: 1+0x20}
      - {series: 'ringway_request_duration_seconds_bucket{pool="slow", le="2.5"}', values: 0+950x20}
      - {series: 'ringway_request_duration_seconds_bucket{pool="slow", le="5"}', values: 0+1000x20}
      - {series: 'ringway_request_duration_seconds_bucket{pool="slow", le="+Inf"}', values: 0+1000x20}
      - {series: 'ringway_request_duration_seconds_count{pool="slow"}', values: 0+1000x20}
      - {series: 'ringway_request_duration_seconds_bucket{pool="fast", le="2.5"}', values: 0+995x20}
      - {series: 'ringway_request_duration_seconds_bucket{pool="fast", le="5"}', values: 0+1000x20}
      - {series: 'ringway_request_duration_seconds_bucket{pool="fast", le="+Inf"}', values: 0+1000x20}
      - {series: 'ringway_request_duration_seconds_count{pool="fast"}', values: 0+1000x20}
      - {series: 'ringway_request_duration_seconds_bucket{pool="quiet", le="2.5"}', values: 0+0x20}
      - {series: 'ringway_request_duration_seconds_bucket{pool="quiet", le="5"}', values: 0+1x20}
      - {series: 'ringway_request_duration_seconds_bucket{pool="quiet", le="+Inf"}', values: 0+1x20}
      - {series: 'ringway_request_duration_seconds_count{pool="quiet"}', values: 0+1x20}
    promql_expr_test:
      - expr: count by (alertname, pool) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="RingwayLatencyHigh", pool="slow"}', value: 1}

  - name: stale discovery
    interval: 1m
    input_series:
      - {series: 'up{job="ringway"}', values: 1+0x20}
      - {series: 'ringway_discovery_age_seconds{pool="lost", source="kubernetes"}', values: 0+60x20}
      - {series: 'ringway_discovery_age_seconds{pool="live", source="file"}', values: 0+0x20}
      - {series: 'ringway_discovery_age_seconds{pool="reconnecting", source="kubernetes"}', values: 0+0x17 60+60x2}
      - {series: 'ringway_dns_answer_age_seconds{pool="old"}', values: 0+60x20}
      - {series: 'ringway_dns_answer_age_seconds{pool="fresh"}', values: 29+0x20}
    promql_expr_test:
      - expr: count by (alertname, pool) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="RingwayDiscoveryStale", pool="lost"}', value: 1}
          - {labels: '{alertname="RingwayDnsStale", pool="old"}', value: 1}
  - interval: 1m
    input_series:
      - {series: 'ringway_pool_change_pending{pool="stuck"}', values: "1x10"}
      - {series: 'ringway_pool_change_pending{pool="brief"}', values: "0 0 0 0 0 1 1 0 0 0"}
    alert_rule_test:
      - eval_time: 6m
        alertname: RingwayPoolChangePending
        exp_alerts:
          - exp_labels: {pool: stuck, severity: warning}
            exp_annotations:
              summary: "Pool stuck still has its members from before the last reload"
              action: "The log says why. Check the names and services that the last reload gave this pool: after a restart it would have no backends."
