# Servers with an OpenAI-style API, such as vLLM or llama.cpp. Each conversation goes on at the server that
# has its start in its cache.
listeners:
  - listen: 8080
    pool: models
    cancel_on_close: true    # nobody wants the rest of an answer whose client has left
    limits: {key_body: 8MiB} # some clients name the model after all the messages
pools:
  models:
    key: prompt
    max_load: 1.5            # past this many times the mean, a request goes to its next server
    queue: {timeout: 60s}
    timeouts: {response: 10m}
    health_check: {path: /health}
    backends:
      - {address: 10.0.0.1:8000, max_requests: 32}
      - {address: 10.0.0.2:8000, max_requests: 32}
      - {address: 10.0.0.3:8000, max_requests: 32}
      - {address: 10.0.0.4:8000, max_requests: 32}
