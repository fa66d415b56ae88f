# A Matrix homeserver's workers. Each user's /sync stays on one worker, and so does each room, which keeps their caches warm.
x-client: &client
  set: {X-Real-IP: {from: client_ip}}
listeners:
  - listen: 8008
    pool: main
    routes:
      - match:
          path_prefix: /_synapse/admin
          not: {client_ip: [10.0.0.0/8, "fd00::/8"]}
        respond: {status: 403}
      - match: {path_regex: '^/_matrix/client/(api/v1|r0|v3)/(sync|events|initialSync)$'}
        pool: sync
        request_headers: *client
      - match: {path_regex: '^/_matrix/client/(api/v1|r0|v3|unstable)/rooms/'}
        pool: rooms
        request_headers: *client
      - match: {path_prefix: /_matrix/federation}
        pool: federation
        request_headers: *client
pools:
  main:
    backends: [10.0.0.1:8008]
  sync:
    key:
      # An access token starts with the user's name, so all of a user's devices share a worker.
      - {from: ["header:Authorization", "query:access_token"], regex: '^(?:Bearer )?syt_([^_]+)_'}
      - client_ip
    backends: [10.0.0.2:8083, 10.0.0.3:8083, 10.0.0.4:8083]
  rooms:
    # Clients differ in what they escape in a room's id, so take it from the decoded path.
    key: {from: decoded_path, regex: '/rooms/([^/]+)'}
    backends: [10.0.0.2:8084, 10.0.0.3:8084, 10.0.0.4:8084]
  federation:
    key: [{from: "header:Authorization", regex: 'origin="?([^",]+)', lower: true}, client_ip]
    backends: [10.0.0.2:8085, 10.0.0.3:8085]
