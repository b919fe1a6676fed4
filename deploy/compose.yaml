# One bed on one Linux machine:  STREAM=bed3 docker compose -f deploy/compose.yaml up -d
# The host's network lets LSL find the amplifier, and keeps our own sockets on the host's loopback.
x-service: &service
  image: dcmstream
  build: { context: .., dockerfile: deploy/Dockerfile }
  network_mode: host
  init: true
  restart: unless-stopped

services:
  acquire:
    <<: *service
    command: [acquire, --lsl, "${STREAM:?name the LSL stream}", --wait, inf]

  run:
    <<: *service
    command: [run, --from, "tcp://127.0.0.1:5555", --wait, inf, --config, /bed.toml, --out, /runs, --metrics, "9464"]
    volumes: ["../configs/monitoring.toml:/bed.toml:ro", "cache:/cache", "runs:/runs"]
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/health')"]
      interval: 15s
      start_period: 3m

  dashboard:
    <<: *service
    command: [dashboard, --no-browser]
    volumes: ["cache:/cache"]

volumes:
  cache:
  runs:
