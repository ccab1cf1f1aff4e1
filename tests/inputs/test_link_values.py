"""Delays and losses in graph files and traces, as the messages meet them."""

from pathlib import Path

import networkx as nx
import pytest
from helpers import rows, run

from agentsim import InputError

pytestmark = pytest.mark.usefixtures("no_report")


def met(graph, fault, **keys):
    """Each direction's delay in milliseconds and its share of lost messages."""
    keys |= {"network__trace": True, "mixing__rule": "metropolis"}
    result = run(graph, 200, [fault], out="out", **keys)
    found = {}
    for row in rows("out/trace.csv"):
        link = "".join(result.labels[int(row[end])] for end in ("sender", "receiver"))
        found.setdefault(link, []).append((float(row["delay"] or 0), row["fate"] == "dropped"))
    return {
        link: (round(1000 * max(d for d, _ in each), 6), sum(lost for _, lost in each) / len(each))
        for link, each in found.items()
    }


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("latency", "8 ms"),
        ("delay_ms", "8"),
        ("delay_ms", "8ms"),
        ("Latency (us)", "8000"),
        ("avgRttMs", "16"),
        ("distance", "1632"),
    ],
)
@pytest.mark.parametrize("source", ["table", "graphml"])
def test_one_vocabulary_for_delays(column, cell, source):
    Path("table").write_text(f"src,dst,{column}\np,q,{cell}\n")
    nx.write_graphml(nx.Graph([("p", "q", {column: cell})]), "graphml")
    found = met(source, {"kind": "graph"})
    assert found["pq"] == found["qp"] == (pytest.approx(8, rel=1e-3), 0)


def test_each_direction_has_its_own_values():
    Path("g.csv").write_text("from,to,delay_ms,loss_pct\np,q,3,0\nq,p,70,25\n")
    found = met("g.csv", {"kind": "graph"})
    assert found["pq"] == (3, 0) and found["qp"] == (70, pytest.approx(0.25, abs=0.07))


def test_a_matrix_supplies_delays_once_its_unit_is_stated():
    Path("m.csv").write_text(",p,q,r\np,0,10,40\nq,12,0,30\nr,40,30,0\n")
    with pytest.raises(InputError, match=r"topology\.values"):
        run("m.csv", faults=[{"kind": "graph"}])
    found = met("m.csv", {"kind": "graph"}, topology__values="rtt_ms")
    assert [found[link][0] for link in ("pq", "qp", "rp")] == [5, 6, 20]


@pytest.mark.parametrize(
    ("content", "delays"),
    [
        ("src,dst,latency_ms\n0,1,4\n1,0,9\n", [4, 9]),
        ("sender,receiver,rtt_ms,loss\n0,1,4,0\n", [2, 0]),
    ],
)
def test_traces_share_it(content, delays):
    Path("t.csv").write_text(content)
    found = met("path:2", {"kind": "trace", "file": "t.csv"})
    assert [found["01"][0], found["10"][0]] == delays


def test_links_under_unknown_names_do_not_pass_for_rounds():
    Path("t.csv").write_text("here,there,delay_ms\n0,1,4\n1,0,9\n")
    with pytest.raises(InputError, match="seem to name links"):
        run("path:2", faults=[{"kind": "trace", "file": "t.csv"}])
