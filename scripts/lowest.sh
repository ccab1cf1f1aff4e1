#!/usr/bin/env bash
# Run the tests with each direct dependency at the lowest version that pyproject.toml allows.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

python3 -m venv "$work/venv"
python=$work/venv/bin/python
"$python" - >"$work/lowest.txt" <<'PYTHON'
import tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    print(*(each.replace(">=", "==") for each in group if ">=" in each), sep="\n")
PYTHON
"$python" -m pip install --quiet --disable-pip-version-check -c "$work/lowest.txt" -e '.[test]'
# Old libraries set off one another's deprecation warnings, which are no fault of agentsim's.
"$python" -m pytest -q -n auto --maxprocesses 4 --dist worksteal -W ignore::DeprecationWarning \
  -m "not browser and not notebook and not torch" "$@"
