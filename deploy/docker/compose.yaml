# A central server: Mosquitto, PostgreSQL and the hub. The profile `station` is a daemon on real instruments.
# The variables go in .env beside this file; server.pem, server.key, ca.pem and passwords go in secrets/.
name: wetfront

x-wetfront: &wetfront
  image: wetfront
  pull_policy: build
  build:
    context: ../..
    dockerfile: deploy/docker/Dockerfile
  init: true
  restart: unless-stopped
  cap_drop: [ALL]

services:
  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports: ["${BIND:-127.0.0.1}:8883:8883"]
    volumes:
      - ../mosquitto/wetfront.conf:/mosquitto/config/mosquitto.conf:ro
      - ../mosquitto/acl:/etc/mosquitto/wetfront/acl:ro
      - ./secrets/passwords:/etc/mosquitto/wetfront/passwords:ro
      - ./secrets/server.pem:/etc/mosquitto/wetfront/server.pem:ro
      - ./secrets/server.key:/etc/mosquitto/wetfront/server.key:ro
    networks:
      default:
        # So that the hub finds the broker under the name in its certificate.
        aliases: ["${SERVER_NAME:?the host name in server.pem}"]

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_DB: wetfront
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?the administrator's password}
      HUB_PASSWORD: ${HUB_PASSWORD:?the hub's password for Mosquitto and PostgreSQL}
    # PostgreSQL refuses a key that another user owns, so it gets a copy.
    entrypoint: [sh, -c, 'install -o postgres -m 600 /secrets/server.key /run/server.key && exec docker-entrypoint.sh "$$@"', sh]
    command: [postgres, -c, ssl=on, -c, ssl_cert_file=/secrets/server.pem, -c, ssl_key_file=/run/server.key]
    ports: ["${POSTGRES_BIND:-127.0.0.1}:5432:5432"]
    volumes:
      - postgres:/var/lib/postgresql/data
      - ../postgres/roles.sql:/docker-entrypoint-initdb.d/roles.sql:ro
      - ./secrets/server.pem:/secrets/server.pem:ro
      - ./secrets/server.key:/secrets/server.key:ro
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1]
      interval: 10s

  hub:
    <<: *wetfront
    command: [hub, --host, 0.0.0.0, --name, "${SERVER_NAME}", --ca-file, /secrets/ca.pem,
              --certificate, /secrets/server.pem, --key, /secrets/server.key]
    environment:
      WETFRONT_MQTT_URL: mqtts://hub:${HUB_PASSWORD}@${SERVER_NAME}:8883
      WETFRONT_POSTGRES_URL: postgresql://hub:${HUB_PASSWORD}@postgres/wetfront
      WETFRONT_WATCH_TOKEN: ${WATCH_TOKEN:?at least 16 characters}
    ports: ["${BIND:-127.0.0.1}:8760:8760"]
    volumes:
      - ./secrets/ca.pem:/secrets/ca.pem:ro
      - ./secrets/server.pem:/secrets/server.pem:ro
      - ./secrets/server.key:/secrets/server.key:ro
    depends_on:
      mosquitto: {condition: service_started}
      postgres: {condition: service_healthy}

  station:
    <<: *wetfront
    profiles: [station]
    command: [serve, /etc/wetfront/station.toml, --data, /data]
    # The radar is on the host's network, and the configuration says where the daemon listens.
    network_mode: host
    # The daemon brakes, closes its valves and stores what it has before it ends.
    stop_grace_period: 2m
    # `devices` would lose a port that is replugged. 166 is ttyACM, and 188 is ttyUSB.
    device_cgroup_rules: ["c 166:* rw", "c 188:* rw"]
    volumes:
      - /dev:/dev
      - /etc/wetfront:/etc/wetfront:ro
      - data:/data

volumes:
  postgres:
  data:
