# TLS passed through by server name, and DNS over UDP.
listeners:
  - listen: 8443
    protocol: tcp
    routes:
      - match: {sni: "*.tenants.example.com"}
        pool: tenants
  - listen: 5353
    protocol: udp
    pool: resolvers
    timeouts: {idle: 5s}
pools:
  tenants:
    key: sni
    send_proxy_protocol: v2         # tells the backends who the client is
    backends: [10.0.0.1:443, 10.0.0.2:443]
  resolvers:
    key: client_ip
    health_check: {type: tcp}       # a UDP pool has no check unless it asks for one
    backends: [10.0.0.53:53, 10.0.0.54:53]
