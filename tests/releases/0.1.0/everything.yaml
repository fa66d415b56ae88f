# The settings that the examples leave out.
workers: 2
io_engine: epoll
shutdown_delay: 1s
shutdown_grace: 10s
log: {level: warn, format: json}
access_log: {path: stdout, format: combined}
admin: {listen: 127.0.0.1:9902, token_file: site.key}
dns: {servers: [10.0.0.53], min_ttl: 2s, max_ttl: 1m, timeout: 1s}
x-three: &three [10.0.0.1:80, 10.0.0.2:80, 10.0.0.3:80]
listeners:
  - listen: 8443
    pool: ring
    tls: {certificates: [{cert: site.pem, key: site.key}], client_ca: site.pem}
    proxy_protocol: true
    trusted_proxies: [10.0.0.0/8]
    limits: {header_size: 16k, body_size: 1MB, connections: 100, streams: 10}
    routes:
      - match: {host: old.test}
        redirect: {scheme: https, host: new.test, path: /, status: 301}
      - match: {path: /robots.txt, methods: [GET], headers: {X-Bot: "yes"}}
        respond: {status: 200, body: "Disallow: {all} $1"}
      - match: {path_prefix: /api}
        pool: maglev
        strip_prefix: true
        request_headers: {set: {X-Tier: "{edge}"}, remove: [Cookie]}
        response_headers: {set: {X-Frame-Options: DENY}}
pools:
  ring:
    algorithm: ring
    vnodes: 40
    seed: 7
    key: ["cookie:sid", "query:id"]
    max_load: 1.5
    on_all_down: try_anyway
    tls: {ca: site.pem, server_name: localhost}
    timeouts: {connect: 1s}
    retry: {attempts: 2, statuses: [502, 504], on_timeout: true, body_buffer: 1MiB}
    ejection: {failures: 3, duration: 30s, max_share: 30%, statuses: 5xx}
    health_check: {path: /up, host: a.test, statuses: 200-204, body_contains: ok, interval: 1s, timeout: 500ms, rise: 1, fall: 2}
    backends:
      - {address: 10.0.0.1:443, zone: a, max_requests: 10}
      - {address: 10.0.0.2:443, zone: b}
      - {address: 10.0.0.3:443, zone: b, backup: true}
  maglev:
    algorithm: maglev
    table_size: 1009
    key: path
    replicate: {copies: 3, write_quorum: 2, read_quorum: 2, version_header: X-Version}
    backends: *three
  haproxy:
    algorithm: haproxy_consistent
    compat: {hash: djb2, avalanche: true, mixed_ids: true}
    backends: [{address: 10.0.0.1:80, id: 4}, {address: 10.0.0.2:80, id: 9}]
  envoy: {algorithm: envoy_ring, compat: {min_ring_size: 64, max_ring_size: 4096}, backends: *three}
  envoy_maglev: {algorithm: envoy_maglev, table_size: 1009, backends: *three}
  ketama: {algorithm: ketama, key: uri, compat: {hash: md5, hash_tag: "ke"}, backends: *three}
  jump: {algorithm: jump, backends: *three}
  modulo: {algorithm: modulo, backends: *three}
  turns: {algorithm: round_robin, tls: {verify: false}, backends: [{dns: "web.internal:80"}]}
  fewest:
    algorithm: least_request
    protocol: http2
    health_check: {type: grpc, service: app, port: 9000}
    backends: [{srv: _http._tcp.web.internal, use_weights: true}]
