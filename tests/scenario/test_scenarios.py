import gzip
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import PATIENCE, SCENARIOS, cli, posix

import agentsim

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.mark.parametrize("path", sorted(SCENARIOS.glob("*.toml")), ids=lambda path: path.stem)
def test_the_examples_run(path):
    short = {} if path.stem == "own-parts" else {"rounds": 60, "network.clock": "virtual"}
    result = agentsim.run(path, short)
    assert result.metrics["msd"][-1] < (0.8 if short else 1e-12) * result.metrics["msd"][0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("round = 5", ["round is not a key", "'rounds'"]),
        ("step = 0.1", ["algorithm.step"]),
        ("[algorithm]\nrounds = 5", ["Move rounds to the top"]),
        ("rounds = 0", ["rounds"]),
        ("rounds = 'many'", ["rounds", "integer"]),
        ("format = 2", ["format 2", "Upgrade"]),
        ("[algorithm]\nstep = -1", ["algorithm.step", "positive"]),
        ("[algorithm]\nstep = nan", ["algorithm.step"]),
        ("[algorithm]\non_loss = 'running'", ["algorithm.on_loss", "'running-sum'"]),
        ("[topology]\ngraph = 'rng:4'", ["topology.graph", "'ring'"]),
        ("[topology]\ngraph = 'hypercube:12'", ["topology.graph", "power of two"]),
        ("[topology]\ngraph = 'absent.gml'", ["absent.gml", "no such file"]),
        ("[network]\ndeadline = 100", ["network.deadline", "unit"]),
        ("[[faults]]\nkind = 'drop'\nrate = 10", ["faults[0].rate", "10%"]),
        ("[[faults]]\nkind = 'dropp'", ["faults[0].kind", "'drop'"]),
        ("[[faults]]\nkind = 'bandwidth'\nrate = '5Mbps'", ["faults[0].rate", "Mbit/s"]),
        ("[[faults]]\nkind = 'crash'\nagents = [16]", ["faults[0]", "0 to 15"]),
        ("[[faults]]\nkind = 'outage'\nlinks = [[0, 5]]", ["faults[0]", "no link"]),
        ("[[faults]]\nkind = 'drop'\nrounds = [9, 3]", ["faults[0].rounds"]),
        ("[[faults]]\nkind = 'no_such_module:f'", ["faults[0]", "no_such_module"]),
        ("[faults]\nkind = 'drop'", ["[[faults]]"]),
        ("[network]\ndeadline = 5ms", ["line 2", "quotes"]),
        ("[problem]\ndata = 'C:\\data\\new.csv'", ["Windows drive"]),
    ],
)
def test_a_bad_scenario_names_its_key(content, words):
    Path("s.toml").write_text(content)
    refused = cli("run", "s.toml", "--out", "out")
    assert refused.exit_code == 2 and not Path("out").exists()
    assert all(word in refused.stderr for word in ["s.toml", *words]), refused.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows(encoding):
    Path("project/nets").mkdir(parents=True)
    Path("project/nets/tiny.txt").write_text("a b\nb c\n")
    content = '# größe\r\nrounds = 2\r\n[topology]\r\ngraph = "nets\\tiny.txt"\r\n'
    Path("project/s.toml").write_bytes(content.encode(encoding))
    assert agentsim.run("project/s.toml", {"algorithm.step": 0.01}).labels == ["a", "b", "c"]


@posix
@pytest.mark.skipif(sys.platform == "darwin", reason="macOS cannot limit memory")
def test_absurd_sizes_are_refused_under_a_memory_cap():
    Path("bomb.gz").write_bytes(gzip.compress(b"1 2\n" * 2**22) * 300)
    Path("wide.svm").write_text("1 1:1 99999999999:1\n-1 2:1\n")
    Path("big.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n9000000000 9000000000 1\n1 1 1\n"
    )
    cases = [
        *(
            {"topology.graph": g}
            for g in ("complete:1000000", "complete:90000", "bomb.gz", "big.mtx")
        ),
        *({"problem.data": d} for d in ("bomb.gz", "wide.svm")),
        {"problem.features": 10**6, "problem.samples": 10**6},
        {"topology.graph": "path:4096", "mixing.rule": "exact"},
        {"topology.graph": "ring:5000", "mixing.rule": "learned"},
    ]
    code = f"""
import resource, agentsim
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
for keys in {cases}:
    try:
        agentsim.run({{}}, keys)
    except agentsim.InputError as error:
        print(error)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=PATIENCE)
    assert printed.count("the limit of") == len(cases)
