groups:
  - name: ringway
    rules:
      - alert: RingwayBackendDown
        expr: ringway_backend_up == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.backend }} in pool {{ $labels.pool }} is down"}
      - alert: RingwayPoolEmpty
        expr: sum without (backend) (ringway_backend_up * ringway_backend_key_share_ratio) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Pool {{ $labels.pool }} has no healthy backend in service"}
      - alert: RingwayAffinityFalling
        expr: |
          sum by (job, pool) (rate(ringway_selections_total{outcome=~"failover|overflow"}[5m]))
            / sum by (job, pool) (rate(ringway_selections_total{outcome!="no_key"}[5m])) > 0.2
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Over a fifth of the keys in pool {{ $labels.pool }} miss their owner"}
      - alert: RingwayInstancesDisagree
        expr: max by (job, pool) (ringway_placement_fingerprint) != min by (job, pool) (ringway_placement_fingerprint)
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Instances place the keys of pool {{ $labels.pool }} differently"}
      - alert: RingwayReloadFailed
        expr: ringway_config_last_reload_successful == 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} refused its new configuration"}
      - alert: RingwayCertificateExpiring
        expr: ringway_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.file }} expires within two weeks"}
