# A coordinator and eight peers on a private network:   docker compose up
# Another scenario or number of peers:   SCENARIO=scenarios/paper.toml PEERS=4 docker compose up

x-agentsim: &agentsim
  image: localhost/agentsim-ftc
  pull_policy: never
  init: true
  user: "${AGENTSIM_UID:-1000}"
  cap_drop: [ALL]
  networks: [private]
  depends_on:
    setup:
      condition: service_completed_successfully
  # podman-compose does not always wait for setup, so the containers do.
  entrypoint:
    - sh
    - -c
    - for try in $$(seq 150); do [ -r /key/key ] && break; sleep 0.2; done; exec "$$@"
    - wait-for-key

services:
  # Makes the key, and a folder for the results that the coordinator's user may write to.
  # Podman starts it again for each container that depends on it, so it changes nothing twice.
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
      - .:/checkout
    entrypoint: [sh, -ec]
    command:
      - |
        mkdir -p /checkout/runs/compose
        # Colima, Lima and root-squashed NFS refuse chown on a bind mount.
        chown --reference=/checkout /checkout/runs || true
        chown "${AGENTSIM_UID:-1000}" /checkout/runs/compose || chmod 1777 /checkout/runs/compose || true
        [ -s /key/key ] || agentsim key /key/key >/dev/null
        chown "${AGENTSIM_UID:-1000}" /key/key

  coordinator:
    <<: *agentsim
    volumes:
      - key:/key:ro
      - ${INPUTS:-.}:/inputs:ro
      - ./runs/compose:/data/runs/compose
    environment:
      SCENARIO: ${SCENARIO:-scenarios/containers.toml}
      PEERS: ${PEERS:-8}
      RUN_NAME: ${RUN_NAME:-}
    command:
      - sh
      - -c
      - >-
        exec agentsim coordinator "/inputs/$$SCENARIO" --peers "$$PEERS"
        --listen 0.0.0.0:5570 --key /key/key $$OPTIONS
        --out "runs/compose/$${RUN_NAME:-$$(date +%Y%m%d-%H%M%S)}"

  peer:
    <<: *agentsim
    volumes:
      - key:/key:ro
    environment:
      # Until the coordinator is up, a lookup of its name can go unanswered: ask again soon.
      RES_OPTIONS: "timeout:1 attempts:1"
    command: [agentsim, peer, "coordinator:5570", --key, /key/key]
    deploy:
      mode: replicated
      replicas: ${PEERS:-8}

networks:
  private:
    internal: true

volumes:
  key:
