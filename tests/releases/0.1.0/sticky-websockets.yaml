# Everybody in a room reaches the same server. Other visitors stay with theirs by a cookie.
listeners:
  - listen: 8080
    pool: chat
    routes:
      - match: {path_prefix: /rooms}
        pool: chat
        key: path_segment:2
        timeouts: {tunnel: 12h}
pools:
  chat:
    sticky_cookie: {name: visitor, max_age: 24h}
    on_owner_change: close          # when a room moves, its members reconnect together
    backends: [10.0.0.1:3000, 10.0.0.2:3000, 10.0.0.3:3000]
