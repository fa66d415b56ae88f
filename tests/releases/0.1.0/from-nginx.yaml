# Places every key where this does, so the caches stay warm:
#
#   upstream caches {
#       hash $request_uri consistent;
#       server 10.0.0.1:8080;
#       server 10.0.0.2:8080 weight=2;
#   }
listeners:
  - listen: 8080
    pool: caches
pools:
  caches:
    algorithm: nginx_consistent
    key: uri
    backends:                       # exactly as nginx's `server` lines spell them
      - 10.0.0.1:8080
      - {address: 10.0.0.2:8080, weight: 2}
