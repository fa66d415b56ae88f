# Each call goes to its tenant's shard, though all share one client connection.
listeners:
  - listen: 50051
    pool: shards
    timeouts: {idle: 1h}            # how long a streaming call may be silent
pools:
  shards:
    protocol: http2
    key: header:x-tenant
    on_missing_key: reject
    timeouts: {response: 1h, idle: 5m}
    health_check: {type: grpc}
    backends: [10.0.0.1:50051, 10.0.0.2:50051]
