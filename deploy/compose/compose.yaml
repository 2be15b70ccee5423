# A whole trial on one machine: docker compose -f deploy/compose/compose.yaml up --build
# The page is on 127.0.0.1:8080, Prometheus on :9090 and Grafana on :3000.
name: ddrf
x-ddrf: &ddrf
  build: {context: ../.., dockerfile: deploy/Dockerfile}
  read_only: true
  cap_drop: [ALL]
  restart: unless-stopped
services:
  mosquitto:
    image: eclipse-mosquitto:2.0
    volumes: ["./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]
    ports: ["127.0.0.1:1883:1883"]
  rapp:
    <<: *ddrf
    volumes: ["./ddrf.toml:/etc/ddrf/ddrf.toml:ro", "state:/var/lib/ddrf"]
    ports: ["127.0.0.1:8080:8080"]
  site:  # the paper's kind: its eNBs share RBs, CPU and UE slots
    <<: *ddrf
    command: [site, --broker, "mqtt://mosquitto:1883", --name, lab, --period, "2"]
  server:  # an ordinary server, whose shared cores are overloaded in its busy hours
    <<: *ddrf
    command: [site, --broker, "mqtt://mosquitto:1883", --name, server, --period, "2", --enbs, "8",
              --cpu, "370", --cell-prbs, "100", --shared-cpu, --use-only, --scale, "3"]
  prometheus:
    image: prom/prometheus:v2.53.0
    volumes: ["../prometheus:/etc/prometheus:ro"]
    ports: ["127.0.0.1:9090:9090"]
  grafana:
    image: grafana/grafana:11.3.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/ddrf-fleet.json
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/ddrf-fleet.json:/etc/grafana/dashboards/ddrf-fleet.json:ro
      - ../grafana/ddrf-site.json:/etc/grafana/dashboards/ddrf-site.json:ro
    ports: ["127.0.0.1:3000:3000"]
volumes:
  state:
