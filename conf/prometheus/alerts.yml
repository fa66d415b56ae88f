# docs/alerts.md explains these, and which thresholds to adapt.
groups:
  - name: ringway
    rules:
      - alert: RingwayDown
        expr: up{job=~"ringway.*"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer Prometheus"
          action: "See whether the process runs, read its log, and check that admin.listen can be reached from Prometheus."
      - alert: RingwayMissing
        expr: absent(up{job=~"ringway.*"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Prometheus knows of no Ringway instance"
          action: "Check that instances are deployed, and that the name of their scrape job starts with ringway."
      - alert: RingwayPoolHasNoBackends
        expr: ringway_pool_backends == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Pool {{ $labels.pool }} has no backends at all"
          action: "Its DNS name, Kubernetes service or file lists nobody. Check the name, the selector and the number of replicas."
      - alert: RingwayPoolEmpty
        expr: ringway_pool_backends_serving == 0 and ringway_pool_backends > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Pool {{ $labels.pool }} has no healthy backend in service"
          action: "Read each backend's reason in /api/v1/pools/{{ $labels.pool }}. Mend the backends or the health check, or enable those that are drained."
      - alert: RingwayBackendDown
        expr: ringway_backend_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.backend }} in pool {{ $labels.pool }} is down"
          action: "Read its reason in /api/v1/pools/{{ $labels.pool }}. Mend it, or take it out of the pool."
      - alert: RingwayErrorShareHigh
        expr: |
          sum by (job, pool) (rate(ringway_requests_total{code=~"5.."}[5m]))
            / (sum by (job, pool) (rate(ringway_requests_total[5m])) > 0.1) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests to {{ if $labels.pool }}pool {{ $labels.pool }}{{ else }}no pool{{ end }} get a 5xx status"
          action: "Split ringway_requests_total by backend and code. Drain a backend that stands out. If ringway_backend_errors_total rises too, its kind names the cause."
      - alert: RingwayLatencyHigh
        expr: |
          histogram_quantile(0.99, sum by (job, pool, le) (rate(ringway_request_duration_seconds_bucket[5m]))) > 2.5
            and sum by (job, pool) (rate(ringway_request_duration_seconds_count[5m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The 99th percentile of pool {{ $labels.pool }} is {{ $value | humanizeDuration }}"
          action: "Compare ringway_backend_active_requests between backends. If one is busy, drain it or set max_load. If all are, add backends."
      - alert: RingwayDiscoveryStale
        expr: ringway_discovery_age_seconds > 120
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "Pool {{ $labels.pool }} has lost its {{ $labels.source }} source, and keeps its last members"
          action: "The log says why. Check the API server and the role that may watch EndpointSlices, or mend the file of backends."
      - alert: RingwayPoolChangePending
        expr: ringway_pool_change_pending == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Pool {{ $labels.pool }} still has its members from before the last reload"
          action: "The log says why. Check the names and services that the last reload gave this pool: after a restart it would have no backends."
      - alert: RingwayDnsStale
        expr: ringway_dns_answer_age_seconds > 300
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "Pool {{ $labels.pool }} rests on an old DNS answer"
          action: "ringway_dns_failures_total names the look-up that fails. Check that name and the DNS servers."
      - alert: RingwayAffinityFalling
        expr: |
          sum by (job, pool) (rate(ringway_selections_total{outcome=~"failover|overflow"}[5m]))
            / sum by (job, pool) (rate(ringway_selections_total{outcome!="no_key"}[5m])) > 0.2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over a fifth of the keys in pool {{ $labels.pool }} miss their owner"
          action: "Split ringway_selections_total by outcome. For failover, bring backends back. For overflow, add backends or raise max_load."
      - alert: RingwayInstancesDisagree
        expr: max by (job, pool) (ringway_placement_fingerprint) != min by (job, pool) (ringway_placement_fingerprint)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Instances place the keys of pool {{ $labels.pool }} differently"
          action: "Compare /api/v1/pools/{{ $labels.pool }} between instances. One has another configuration, other members or a drain, or cannot reach a backend."
      - alert: RingwayReloadFailed
        expr: ringway_config_last_reload_successful == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new configuration"
          action: "The old configuration serves on, but a restart would fail. Run ringway check on the file, mend it and reload."
      - alert: RingwayCertificateExpiring
        expr: ringway_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.file }} expires within two weeks"
          action: "Renew the certificate, and reload."
