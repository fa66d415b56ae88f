# Three Redis servers as one. Keys with the same {tag} share a shard, so they can be in one transaction.
listeners:
  - {listen: 127.0.0.1:6379, protocol: redis, pool: shards}
pools:
  shards:
    hash_tag: "{}"
    hot_keys: on
    backends:
      - {name: a, address: 10.0.0.1:6379}
      - {name: b, address: 10.0.0.2:6379}
      - {name: c, address: 10.0.0.3:6379}
