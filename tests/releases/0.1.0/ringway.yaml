# yaml-language-server: $schema=/usr/share/ringway/ringway.schema.json
# Check it with `ringway check`, and see what a change moves with `ringway plan OLD NEW`.
listeners:
  - listen: 8080
    pool: web
pools:
  web:
    key: uri
    backends: [127.0.0.1:9001, 127.0.0.1:9002]
