"""The other tools, each installed in an environment of its own."""

import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

HOME = Path(__file__).parent / ".peers"
REQUIREMENTS = {
    "tvopt": ["tvopt==0.2.7"],
    "decent-bench": ["decent-bench==0.3.0"],
    "disropt": ["disropt==0.1.9", "mpi4py"],
}


class Unavailable(Exception):
    """A row of the benchmark cannot be measured on this machine."""


@cache
def python(name):
    environment = HOME / name
    if not (environment / "ready").exists():
        print(f"Installing {name} into {environment}", file=sys.stderr)
        base = _python_3_13() if name == "decent-bench" else sys.executable
        subprocess.run([base, "-m", "venv", environment], check=True, timeout=300)
        pip = [environment / "bin" / "python", "-m", "pip", "install", "--quiet"]
        if subprocess.run([*pip, *REQUIREMENTS[name]], timeout=3600).returncode:
            raise Unavailable(f"{name} could not be installed")
        (environment / "ready").touch()
    return str(environment / "bin" / "python")


def mpi(ranks):
    """Open MPI's options for more ranks than cores, on loopback alone."""
    if not shutil.which("mpirun"):
        raise Unavailable("DISROPT needs Open MPI's mpirun")
    as_root = ["--allow-run-as-root"] * (os.geteuid() == 0)
    local = ["--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo"]
    return ["mpirun", "-np", str(ranks), "--oversubscribe", *as_root, *local]


def _python_3_13():
    if sys.version_info >= (3, 13):
        return sys.executable
    found = os.environ.get("PYTHON313") or shutil.which("python3.13")
    if not found or subprocess.run([found, "-V"], capture_output=True, timeout=60).returncode:
        raise Unavailable("decent-bench needs Python 3.13; name it in PYTHON313")
    return found
