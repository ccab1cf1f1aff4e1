# Adds the live view to docker-compose.yml. The coordinator prints the page's address.
#
#   docker compose -f docker-compose.yml -f docker-compose.live.yml up

services:
  coordinator:
    # An internal network publishes no port.
    networks: [private, page]
    ports:
      - "127.0.0.1:${LIVE_PORT:-8570}:${LIVE_PORT:-8570}"
    environment:
      SCENARIO: ${SCENARIO:-scenarios/live.toml}
      OPTIONS: --live --live-address 0.0.0.0:${LIVE_PORT:-8570} --speed 5 --set network.clock=wall

networks:
  page:
