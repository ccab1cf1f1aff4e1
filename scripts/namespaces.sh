#!/usr/bin/env bash
# A wall-clock run across network namespaces, with real packet loss and a real partition.
# A coordinator and four peers share a bridge. nftables drops 10% of all packets and, for ten
# seconds, all between two pairs of peers. The run must converge, and its replay match.
#
# Needs root, iproute2, nftables and `agentsim` on the PATH. It touches only its own namespaces.
set -euo pipefail

name=agentsim-$$
work=$(mktemp -d)
out=${1:-$work/run}
started=()

clean() {
  kill "${started[@]}" 2>/dev/null || true
  wait
  for n in switch 0 1 2 3 4; do ip netns delete "$name-$n" 2>/dev/null || true; done
  rm -r "$work"
}
trap clean EXIT

switch() { ip netns exec "$name-switch" "$@"; }
ip netns add "$name-switch"
switch ip link add bridge0 up type bridge
for n in 0 1 2 3 4; do
  ip netns add "$name-$n"
  switch ip link add "port$n" type veth peer name eth0 netns "$name-$n"
  switch ip link set "port$n" master bridge0 up
  ip -n "$name-$n" address add "10.77.0.1$n/24" dev eth0
  ip -n "$name-$n" link set eth0 up
  ip -n "$name-$n" link set lo up
done

rules() {
  for n in 0 1 2 3 4; do ip netns exec "$name-$n" nft "$@"; done
}
rules add table ip faults
rules add chain ip faults input '{ type filter hook input priority 0; }'
rules add chain ip faults cut '{ type filter hook input priority 1; }'
rules add rule ip faults input iifname eth0 numgen random mod 100 '<' 10 counter drop

cat >"$work/scenario.toml" <<'TOML'
rounds = 600
topology.graph = "hypercube:8"
problem = { batch = "full", heterogeneity = 1.0 }
algorithm.step = 0.2
network = { clock = "wall", deadline = "10ms", heartbeat_timeout = "15s" }
TOML
agentsim key "$work/key" >/dev/null
for n in 1 2 3 4; do
  ip netns exec "$name-$n" agentsim peer 10.77.0.10 --key "$work/key" --quiet &
  started+=($!)
done
ip netns exec "$name-0" timeout 600 agentsim coordinator "$work/scenario.toml" \
  --listen 10.77.0.10 --peers 4 --key "$work/key" --out "$out" &
coordinator=$!
started+=("$coordinator")

for _ in $(seq 600); do grep -qs '^10,' "$out/metrics.csv" && break; sleep 0.1; done
echo "Partition begins."
for n in 1 2; do
  ip netns exec "$name-$n" nft add rule ip faults cut ip saddr 10.77.0.13-10.77.0.14 drop
  ip netns exec "$name-$((n + 2))" nft add rule ip faults cut ip saddr 10.77.0.11-10.77.0.12 drop
done
sleep 10
rules flush chain ip faults cut
echo "Partition ends."
wait "$coordinator"

echo "Dropped at peer 1: $(ip netns exec "$name-1" nft list chain ip faults input | grep -o 'packets [0-9]*')"
agentsim replay "$out" --json | python3 -c '
import json, sys
summary = json.load(sys.stdin)
assert summary["msd_db"] < -120 and summary["messages"]["late"], summary
print("Converged to %.0f dB, and the replay has the same bits." % summary["msd_db"])'
