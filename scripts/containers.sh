#!/usr/bin/env bash
# Run the container demos, with `docker compose` or else `podman-compose`, and check them.
# The live view is watched with the Python that `make test` installs.
#
#   scripts/containers.sh          build the image and run
#   scripts/containers.sh build    only build; BASE_IMAGE names another base
#   scripts/containers.sh run      only run
set -euo pipefail
cd "$(dirname "$0")/.."

image=localhost/agentsim-ftc
project=agentsim-check-$$
if [ -z "${ENGINE:-}" ]; then
  if timeout 20 docker info >/dev/null 2>&1; then ENGINE=docker; else ENGINE=podman; fi
fi
if [ "$ENGINE" = docker ]; then compose=(docker compose); else compose=(podman-compose); fi
compose+=(-p "$project")

fail() {
  "$ENGINE" ps --all --filter "label=com.docker.compose.project=$project" >&2
  echo "containers.sh: $*" >&2
  exit 1
}

containers() {
  "$ENGINE" ps --all --quiet --filter "label=com.docker.compose.project=$project" "$@"
}

clean() {
  for service in peer north east south west coordinator setup; do
    containers --filter "label=com.docker.compose.service=$service" |
      xargs -r "$ENGINE" rm --force >/dev/null
  done
  timeout 120 "${compose[@]}" down --volumes >/dev/null 2>&1 || true
}

inside() {
  "$ENGINE" run --rm --network none --volume "$PWD/runs/compose/$RUN_NAME:/run-folder:ro" "$@"
}

await() {
  for _ in $(seq 1200); do
    if grep -qs "$1" "runs/compose/$RUN_NAME/$2"; then return; fi
    sleep 0.2
  done
  fail "$2 never showed '$1'"
}

first_demo() {
  export RUN_NAME=$project-first
  timeout 900 "${compose[@]}" up ${built:+--no-build}
  [ "$(containers --filter status=exited --filter exited=0 | wc -l)" = 10 ] ||
    fail "setup, the coordinator and eight peers should have ended with status 0"
  [ -s "runs/compose/$RUN_NAME/report.html" ] || fail "there is no report"
  # On the virtual clock a replay is a run of the asyncio engine, compared bit for bit.
  inside "$image" replay /run-folder
  clean
}

second_demo() {
  export RUN_NAME=$project-second SCENARIO=scenarios/recovery.toml
  timeout 600 "${compose[@]}" up --no-build &
  local up=$! victim
  await '^200,' metrics.csv
  victim=$(containers --filter label=com.docker.compose.service=peer | sed -n 1p)
  "$ENGINE" stop "$victim" >/dev/null
  wait "$up" || true
  await '"status": "done"' summary.json
  inside --entrypoint python "$image" -c '
import agentsim
result = agentsim.load("/run-folder")
assert len(result.summary["departed"]) == 1 and result.msd_db < -120, result.summary
print(f"Seven survivors reached their optimum: {result.msd_db:.0f} dB")'
  inside "$image" replay /run-folder
  clean
}

# Ctrl-C on `compose up` signals all containers together.
stopped_together() {
  export RUN_NAME=$project-stopped SCENARIO=scenarios/recovery.toml
  timeout 600 "${compose[@]}" up --no-build &
  local up=$!
  await '^100,' metrics.csv
  { containers --filter label=com.docker.compose.service=peer
    containers --filter label=com.docker.compose.service=coordinator
  } | xargs -P 9 -n 1 "$ENGINE" kill --signal TERM >/dev/null || true  # a peer may have ended
  wait "$up" || true
  containers | xargs timeout 120 "$ENGINE" wait >/dev/null
  [ "$(containers --filter status=exited --filter exited=130 | wc -l)" = 9 ] ||
    fail "the coordinator and eight peers should have ended with status 130"
  inside --entrypoint python "$image" -c '
import shutil, agentsim
folder = shutil.copytree("/run-folder", "/tmp/run")
stopped = agentsim.load(folder)
assert stopped.status == "interrupted" and not stopped.summary["departed"], stopped.summary
rounds = stopped.summary["rounds"]
longer = agentsim.resume(folder, rounds=rounds + 20, engine="asyncio")
assert longer.status == "done" and (longer.metrics["msd"][:rounds] == stopped.metrics["msd"]).all()
print(f"Interrupted in round {rounds}, and resumed from there")'
  clean
}

live_demo() {
  export RUN_NAME=$project-live SCENARIO=scenarios/live.toml
  local compose=("${compose[@]}" -f docker-compose.yml -f docker-compose.live.yml)
  timeout 600 "${compose[@]}" up --no-build &
  local up=$! coordinator address
  await '^5,' metrics.csv
  coordinator=$(containers --filter label=com.docker.compose.service=coordinator)
  address=$("$ENGINE" logs "$coordinator" 2>&1 | grep -o 'http://127.0.0.1:8570/.*/')
  watch_peers "$address" 8
  "$ENGINE" stop "$(containers --filter label=com.docker.compose.service=peer | sed -n 1p)" >/dev/null
  watch_peers "$address" 7
  "$ENGINE" stop "$coordinator" >/dev/null
  wait "$up" || true
  inside "$image" replay /run-folder
  clean
}

private_sites() {
  export RUN_NAME=$project-sites SPEED=20
  local compose=("${compose[@]}" -f docker-compose.sites.yml)
  timeout 600 "${compose[@]}" up --no-build &
  local up=$! east coordinator address
  await '^5,' metrics.csv
  east=$(containers --filter label=com.docker.compose.service=east)
  coordinator=$(containers --filter label=com.docker.compose.service=coordinator)
  [ "$("$ENGINE" exec "$east" ls /site)" = east.csv ] || fail "a site sees more than its file"
  [ -z "$("$ENGINE" exec "$coordinator" find /study /site -name '*.csv' 2>/dev/null)" ] ||
    fail "the coordinator sees rows"
  address=$("$ENGINE" logs "$coordinator" 2>&1 | grep -o 'http://127.0.0.1:8570/.*/')
  "$ENGINE" stop "$east" >/dev/null
  watch_peers "$address" 3
  "$ENGINE" start "$east" >/dev/null
  await 'back without state' events.jsonl
  await '"status": "done"' summary.json
  wait "$up" || true
  inside --volume "$PWD/examples/sites/data:/rows:ro" --entrypoint python "$image" -c '
import csv, glob, agentsim, numpy as np
rows = [row for name in glob.glob("/rows/*") for row in csv.DictReader(open(name))]
kinds = "heat pump", "oil"
table = [[r["area"], r["age"], *(int(r["heating"] == k) for k in kinds), 1, r["energy"]] for r in rows]
table = np.array(table, float)
found = list(agentsim.load("/run-folder").coefficients.values())
gap = abs(found - np.linalg.lstsq(table[:, :-1], table[:, -1])[0]).max()
assert gap < 1e-6, gap
print(f"A site was stopped and started, and the fit is the pooled one to {gap:.0e}")'
  clean
}

# Waits until the page, asked from the host, shows so many peers at work.
watch_peers() {
  PYTHONPATH=tests "${PYTHON:-.venv/bin/python}" -c '
import asyncio, sys
from viewing import tab_on

async def watch(address, peers):
    async with asyncio.timeout(120), tab_on(address) as tab:
        await tab.until(lambda picture: sum(p["is_there"] for p in picture["peers"]) == int(peers))

asyncio.run(watch(*sys.argv[1:]))' "$@" || fail "the page never showed $2 peers"
}

# Docker's first `up` builds the image, as it does for a user.
built=yes
if [ "$ENGINE" = docker ] && [ -z "${1:-}" ]; then
  built=
elif [ "${1:-}" != run ]; then
  "$ENGINE" build --network host ${BASE_IMAGE:+--build-arg "BASE_IMAGE=$BASE_IMAGE"} --tag "$image" .
fi
if [ "${1:-}" != build ]; then
  trap clean EXIT
  first_demo
  second_demo
  stopped_together
  live_demo
  private_sites
  echo "The demos and the interruption passed on $ENGINE."
fi
