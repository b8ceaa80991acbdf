# Valkey and two daemons. From this folder, with two secrets:
#   VALKEY_PASSWORD=... STREAMCI_HTTP_TOKEN=... docker compose -p streamci up --build
# Untested: only `docker-compose config` has checked this file.

x-daemon: &daemon
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  command: [serve, --http, "0.0.0.0:8080"]
  environment:
    STREAMCI_URL: redis://valkey:6379
    STREAMCI_PASSWORD: ${VALKEY_PASSWORD:?set VALKEY_PASSWORD}
    STREAMCI_HTTP_TOKEN: ${STREAMCI_HTTP_TOKEN:?set STREAMCI_HTTP_TOKEN}
  depends_on:
    valkey:
      condition: service_healthy
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/readyz')"]
    interval: 10s
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 40s
  restart: unless-stopped

services:
  valkey:
    image: valkey/valkey:9
    command: [valkey-server, /etc/valkey.conf, --bind, 0.0.0.0, --requirepass, "${VALKEY_PASSWORD:?set VALKEY_PASSWORD}"]
    environment:
      REDISCLI_AUTH: ${VALKEY_PASSWORD:?set VALKEY_PASSWORD}
    volumes:
      - ./valkey.conf:/etc/valkey.conf:ro
      - data:/data
    ports: ["127.0.0.1:6379:6379"]
    healthcheck:
      test: [CMD-SHELL, "valkey-cli ping | grep -q PONG"]
      interval: 2s
      retries: 60
    restart: unless-stopped

  daemon-1:
    <<: *daemon
    ports: ["127.0.0.1:8081:8080"]

  daemon-2:
    <<: *daemon
    ports: ["127.0.0.1:8082:8080"]

volumes:
  data:
