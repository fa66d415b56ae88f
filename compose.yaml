# Ringway in front of three web servers. Run `docker compose up --build`, then `curl -i localhost:8080/some/path`.
services:
  ringway:
    build: .
    image: ringway
    ports: ["127.0.0.1:8080:8080"]
    # The folder is mounted, not the file, so that `watch` sees an editor replace it.
    volumes: ["./conf/compose:/etc/ringway:ro"]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Above shutdown_delay plus shutdown_grace.
    stop_grace_period: 35s
    restart: unless-stopped
    depends_on: [web]
  web:
    image: nginx:stable-alpine
    deploy:
      replicas: 3
