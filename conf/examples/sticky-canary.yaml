# One visitor in twenty gets the new version, from the first request on. Raising the canary's weight moves
# visitors only to it, and `ringway plan` says how many.
listeners:
  - listen: 8080
    routes:
      - match: {headers: {X-Canary: always}}    # for the people who test it
        pool: canary
      - split:
          key: cookie:visitor
          pools: {stable: 95, canary: 5}
pools:
  stable:
    sticky_cookie: &visitor {name: visitor, max_age: 30d}
    backends: [10.0.0.1:3000, 10.0.0.2:3000, 10.0.0.3:3000]
  canary:
    sticky_cookie: *visitor
    backends: [10.0.0.4:3000]
