# For compose.yaml. The name "web" has an address for each of that service's containers.
watch: true
admin:
  ready_pools: [web]
listeners:
  - listen: 8080
    pool: web
    backend_header: X-Backend
pools:
  web:
    key: uri
    backends:
      - dns: web:80
