# A tier of caches that can grow, shrink or lose a member with few misses. conf/nginx/cache.conf is the caches' side.
listeners:
  - listen: 8080
    routes:
      - {pool: cache, response_headers: {remove: [X-Accel-Expires]}}  # the caches pass it to each other
pools:
  cache:
    key: uri
    moves:
      warm: 5m                  # old owners answer for this long at most, while the new ones are sent copies
      header: X-Previous-Owner  # new owners fill from old ones, and spare the origin
      standby: 10%              # popular keys are warm at their second backend too
    backends: [10.0.0.1:80, 10.0.0.2:80, 10.0.0.3:80, 10.0.0.4:80]
