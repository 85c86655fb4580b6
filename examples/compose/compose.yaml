# The example in ../envoy, as three containers that share one loopback.
# Point its jwks_url, issuer and audience at your own issuer; until then only /healthz passes.
#
#   docker compose up --build
#   curl -i http://127.0.0.1:8080/healthz
services:
  envoy:
    image: envoyproxy/envoy:v1.40.0
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["../envoy/envoy.yaml:/etc/envoy/envoy.yaml:ro"]

  sidecar:
    build: ../..
    network_mode: service:envoy
    read_only: true
    volumes:
      - ../envoy/sidecar.yaml:/etc/sidecar/sidecar.yaml:ro
      - ../envoy/relationships.csv:/etc/sidecar/relationships.csv:ro
      - ../envoy/checks.rego:/etc/sidecar/checks.rego:ro
      - ../envoy/limits.json:/etc/sidecar/limits.json:ro
      - history:/etc/sidecar/data

  # Stands in for your service. It publishes no port, so Envoy is the only way in from outside.
  service:
    image: traefik/whoami:v1.11
    command: ["--port", "3000"]
    network_mode: service:envoy

volumes:
  history:
