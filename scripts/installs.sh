#!/usr/bin/env bash
# Run the README's first command in a fresh clone. Then install from a built wheel and from a git
# URL, and run each copy away from the checkout.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

git clone --quiet "$checkout" clone
(cd clone && make run)

python3 -m venv venv
pip=(venv/bin/python -m pip --quiet --disable-pip-version-check)
"${pip[@]}" wheel --no-deps --wheel-dir dist "$checkout"
for source in dist/*.whl "git+file://$checkout"; do
  "${pip[@]}" install -c "$checkout/constraints.txt" "$source"
  venv/bin/agentsim run --quiet
  venv/bin/agentsim run --quiet --set topology.graph=backbone --set rounds=50 --engine zmq
  venv/bin/agentsim demo --quiet --no-browser --playing --set rounds=2
  [ -s venv/lib/*/site-packages/agentsim/live/page/live.js ]
  "${pip[@]}" uninstall --yes agentsim-ftc
done
