# Four sites that keep their data, and a coordinator that sees none of it:
#
#   docker compose -f docker-compose.sites.yml up

x-site: &site
  image: localhost/agentsim-ftc
  pull_policy: never
  init: true
  user: "${AGENTSIM_UID:-1000}"
  cap_drop: [ALL]
  networks: [private]
  depends_on:
    setup:
      condition: service_completed_successfully
  environment:
    # Until the coordinator is up, a lookup of its name can go unanswered: ask again soon.
    RES_OPTIONS: "timeout:1 attempts:1"
  # podman-compose does not always wait for setup, so the containers do.
  entrypoint:
    - sh
    - -c
    - for try in $$(seq 150); do [ -r /key/key ] && break; sleep 0.2; done; exec "$$@"
    - wait-for-key

services:
  # As in docker-compose.yml, but it sees only the folder of results.
  setup:
    image: localhost/agentsim-ftc
    pull_policy: build
    build:
      context: .
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.13-slim}
    user: "0"
    network_mode: none
    volumes:
      - key:/key
      - ./runs:/runs
    entrypoint: [sh, -ec]
    command:
      - |
        mkdir -p /runs/compose
        # The engine makes a missing folder as root.
        [ "$$(stat -c %u /runs)" != 0 ] || chown "${AGENTSIM_UID:-1000}" /runs || true
        chown "${AGENTSIM_UID:-1000}" /runs/compose || chmod 1777 /runs/compose || true
        [ -s /key/key ] || agentsim key /key/key >/dev/null
        chown "${AGENTSIM_UID:-1000}" /key/key

  coordinator:
    <<: *site
    # An internal network publishes no port.
    networks: [private, page]
    ports:
      - "127.0.0.1:${LIVE_PORT:-8570}:${LIVE_PORT:-8570}"
    volumes:
      - key:/key:ro
      - ${STUDY:-./examples/sites/study}:/study:ro
      - ./runs/compose:/data/runs/compose
    environment:
      RUN_NAME: ${RUN_NAME:-}
    command:
      - sh
      - -c
      - >-
        exec agentsim coordinator /study/scenario.toml --listen 0.0.0.0:5570 --key /key/key
        --live --live-address 0.0.0.0:${LIVE_PORT:-8570} --speed ${SPEED:-10}
        --out "runs/compose/$${RUN_NAME:-$$(date +%Y%m%d-%H%M%S)}"

  north:
    <<: *site
    volumes:
      - key:/key:ro
      - ${SITES:-./examples/sites/data}/north.csv:/site/north.csv:ro
    command: [agentsim, peer, "coordinator:5570", --key, /key/key, --agent, north, --data, /site/north.csv]

  east:
    <<: *site
    volumes:
      - key:/key:ro
      - ${SITES:-./examples/sites/data}/east.csv:/site/east.csv:ro
    command: [agentsim, peer, "coordinator:5570", --key, /key/key, --agent, east, --data, /site/east.csv]

  south:
    <<: *site
    volumes:
      - key:/key:ro
      - ${SITES:-./examples/sites/data}/south.csv:/site/south.csv:ro
    command: [agentsim, peer, "coordinator:5570", --key, /key/key, --agent, south, --data, /site/south.csv]

  west:
    <<: *site
    volumes:
      - key:/key:ro
      - ${SITES:-./examples/sites/data}/west.csv:/site/west.csv:ro
    command: [agentsim, peer, "coordinator:5570", --key, /key/key, --agent, west, --data, /site/west.csv]

networks:
  private:
    internal: true
  page:

volumes:
  key:
