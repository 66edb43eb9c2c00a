# Untried: no container engine was at hand when this was written.
# Put your rig.toml beside this file. Every service shares the host's network and listens on its
# loopback, so the rig file's addresses mean what they mean outside a container. Linux only.
services:
  rigfuse:
    build: { context: ../.., dockerfile: deploy/docker/Dockerfile }
    network_mode: host
    restart: unless-stopped
    volumes:
      - ./rig.toml:/rig/rig.toml:ro
      - state:/rig/state
    # devices: [/dev/ttyUSB0]

  mosquitto:
    image: eclipse-mosquitto:2
    # With no settings, Mosquitto 2 takes clients from loopback alone.
    command: [mosquitto]
    network_mode: host
    restart: unless-stopped

  influxdb:
    image: influxdb:1.8
    network_mode: host
    restart: unless-stopped
    environment:
      INFLUXDB_DB: rigs
      INFLUXDB_HTTP_BIND_ADDRESS: 127.0.0.1:8086
      INFLUXDB_REPORTING_DISABLED: "true"
    volumes: [influxdb:/var/lib/influxdb]

  grafana:
    image: grafana/grafana:11.6.0
    network_mode: host
    restart: unless-stopped
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
    volumes:
      - ../grafana/datasource.yaml:/etc/grafana/provisioning/datasources/rigfuse.yaml:ro
      - grafana:/var/lib/grafana

volumes: { state: {}, influxdb: {}, grafana: {} }
