# HTTP caches that each hold a part of the site, and stay warm through failures and bursts.
listeners:
  - listen: 8080
    pool: caches
    backend_header: X-Cache-Node
pools:
  caches:
    key: host + uri
    backends:
      # Keys follow the name, so a cache can move to another address and keep them.
      - {name: cache-1, address: 10.0.0.1:6081}
      - {name: cache-2, address: 10.0.0.2:6081}
      - {name: cache-3, address: 10.0.0.3:6081, weight: 2}
    health_check: {path: /healthz}
    slow_start: 1m                  # a cache that returns empty gets its keys bit by bit
    hot_keys: {share: 5%, spread: 3}
    replicate:                      # a purge reaches every cache that a hot key can be on
      copies: 3
      methods: [PURGE]
      write_quorum: 3
