"""The usual ways in which NetworkX, NumPy, SciPy and pandas write a graph or a table."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import scipy.io
from scipy import sparse

WORDS = ["ann", "Bob", "cy", "Di", "eve", "fox", "gus", "Hal", "ivy", "jo", "kim", "lee"]
NAMINGS = {
    "from 0": lambda k: k,
    "from 1": lambda k: k + 1,
    "sparse": lambda k: 7 * k + 3,
    "words": WORDS.__getitem__,
    "numbered words": lambda k: f"n{k}",
    "spaces": lambda k: f"{WORDS[k]} town",
    "commas": lambda k: f"{WORDS[k]},+land{k}",
    "tuples": lambda k: (k // 3, k % 3),
}
WEIGHTS = {
    "none": None,
    "small": lambda random: int(random.integers(1, 5)),
    "whole": lambda random: int(random.integers(1, 300)),
    "real": lambda random: round(random.uniform(0.1, 9), 3),
}


def random_graph(random):
    """Connected and small, since few lines leave the most room for another reading."""
    size = int(random.integers(2, len(WORDS) + 1))
    shapes = [nx.path_graph, nx.cycle_graph, nx.complete_graph, lambda n: nx.star_graph(n - 1)]
    shape = int(random.integers(len(shapes) + 4))
    if shape < len(shapes):
        graph = shapes[shape](size)
    else:
        graph = nx.gnp_random_graph(size, random.uniform(0, 0.5), seed=random)
        graph.add_edges_from((k, int(random.integers(k))) for k in range(1, size))
    if weight := WEIGHTS[random.choice(list(WEIGHTS))]:
        nx.set_edge_attributes(graph, {edge: weight(random) for edge in graph.edges}, "weight")
    return nx.relabel_nodes(graph, NAMINGS[random.choice(list(NAMINGS))])


def _matrix(graph):
    return nx.to_numpy_array(graph)


def _edges(graph):
    return nx.to_pandas_edgelist(nx.relabel_nodes(graph, str))


def _square(graph):
    return nx.to_pandas_adjacency(nx.relabel_nodes(graph, str))


def _json(path, document):
    Path(path).write_text(json.dumps(document))


def _weighted(graph):
    return ["weight"] if nx.is_weighted(graph) else False


NAMED_GRAPHS = {
    "dicts.edgelist": nx.write_edgelist,
    "bare.txt": lambda g, p: nx.write_edgelist(g, p, data=False),
    "weighted.txt": nx.write_weighted_edgelist,
    "commas.csv": lambda g, p: nx.write_edgelist(g, p, delimiter=",", data=_weighted(g)),
    "tabs.tsv": lambda g, p: nx.write_edgelist(g, p, delimiter="\t", data=_weighted(g)),
    "both-ways.txt": lambda g, p: nx.write_edgelist(g.to_directed(), p, data=_weighted(g)),
    "packed.txt.bz2": nx.write_weighted_edgelist,
    "adjacency.txt": nx.write_adjlist,
    "both-ways-adjacency.txt": lambda g, p: nx.write_adjlist(g.to_directed(), p),
    "tabs.adjlist": lambda g, p: nx.write_adjlist(g, p, delimiter="\t"),
    "multiline.txt": nx.write_multiline_adjlist,
    "g.graphml": nx.write_graphml,
    "g.gexf": nx.write_gexf,
    "g.gml": lambda g, p: nx.write_gml(nx.relabel_nodes(g, str), p),
    "g.net": lambda g, p: nx.write_pajek(nx.relabel_nodes(g, str), p),
    "links.json": lambda g, p: _json(p, nx.node_link_data(nx.relabel_nodes(g, str), edges="links")),
    "adjacency.json": lambda g, p: _json(p, nx.adjacency_data(nx.relabel_nodes(g, str))),
    "lists.json": lambda g, p: _json(p, nx.to_dict_of_lists(nx.relabel_nodes(g, str))),
    "records.json": lambda g, p: _edges(g).to_json(p, orient="records"),
    "frame.csv": lambda g, p: _edges(g).to_csv(p),
    "frame.csv.xz": lambda g, p: _edges(g).to_csv(p, index=False),
    "frame.csv.zip": lambda g, p: _edges(g).to_csv(p, sep=";", decimal=",", index=False),
    "r-table.txt": lambda g, p: _edges(g).to_csv(p, sep=" ", index_label=False),
    "headless.csv": lambda g, p: _edges(g).to_csv(p, index=False, header=False),
    "unnamed.csv": lambda g, p: _edges(g).T.reset_index(drop=True).T.to_csv(p),
    "other-names.csv": lambda g, p: (
        _edges(g).rename(columns={"source": "one", "target": "other"}).to_csv(p, index=False)
    ),
    "frame.parquet": lambda g, p: _edges(g).to_parquet(p),
    "frame.xlsx": lambda g, p: _edges(g).to_excel(p),
    "square.csv": lambda g, p: _square(g).to_csv(p),
    "square.xlsx": lambda g, p: _square(g).to_excel(p),
    "square-blanks.csv": lambda g, p: _square(g).replace(0, np.nan).to_csv(p),
    "square-r.txt": lambda g, p: _square(g).to_csv(p, sep=" ", index_label=False),
}
"""These keep the nodes' names."""

NUMBERED_GRAPHS = {
    "savetxt.txt": lambda g, p: np.savetxt(p, _matrix(g)),
    "savetxt.csv": lambda g, p: np.savetxt(p, _matrix(g), "%g", ","),
    "triangle.txt": lambda g, p: np.savetxt(p, np.triu(_matrix(g)), "%g"),
    "laplacian.txt": lambda g, p: np.savetxt(p, nx.laplacian_matrix(g).toarray(), "%g"),
    "top.csv": lambda g, p: pd.DataFrame(_matrix(g)).to_csv(p, index=False),
    "framed.csv": lambda g, p: pd.DataFrame(_matrix(g)).to_csv(p, float_format="%g"),
    "matrix.json": lambda g, p: _json(p, _matrix(g).tolist()),
    "matrix.npy": lambda g, p: np.save(p, _matrix(g).astype(np.float32)),
    "any.npz": lambda g, p: np.savez_compressed(p, _matrix(g) > 0),
    "sparse.npz": lambda g, p: sparse.save_npz(p, nx.to_scipy_sparse_array(g)),
    "matrix.mat": lambda g, p: scipy.io.savemat(p, {"G": _matrix(g), "n": len(g)}),
    "matrix.mtx": lambda g, p: scipy.io.mmwrite(p, nx.to_scipy_sparse_array(g)),
    "pairs.npy": lambda g, p: np.save(p, np.argwhere(np.triu(_matrix(g)))),
    "pairs.txt": lambda g, p: np.savetxt(p, np.argwhere(np.triu(_matrix(g)))),
}
"""These number the nodes in their order."""

TABLES = {
    "plain.csv": lambda t, p: t.to_csv(p, index=False),
    "index.csv": lambda t, p: t.to_csv(p),
    "headless.csv": lambda t, p: t.to_csv(p, index=False, header=False),
    "headless-index.csv": lambda t, p: t.to_csv(p, header=False),
    "tabs.tsv.bz2": lambda t, p: t.to_csv(p, sep="\t", index=False),
    "german.csv.xz": lambda t, p: t.to_csv(p, sep=";", decimal=",", index=False),
    "spaces.txt": lambda t, p: t.to_csv(p, sep=" ", index=False),
    "space-commas.txt": lambda t, p: t.to_csv(p, sep=" ", decimal=",", index=False),
    "r-table.txt": lambda t, p: t.to_csv(p, sep=" ", index_label=False),
    "quoted.csv": lambda t, p: t.to_csv(p, index=False, quoting=1),
    "bars.txt": lambda t, p: t.to_csv(p, sep="|", index=False),
    "printed.txt": lambda t, p: Path(p).write_text(t.to_string(index=False)),
    "t.xlsx": lambda t, p: t.to_excel(p),
    "t.parquet": lambda t, p: t.set_axis(t.index[::-1]).to_parquet(p),
    "t.json": lambda t, p: t.to_json(p),
    "t.pkl": lambda t, p: t.to_pickle(p),
    "savetxt.txt": lambda t, p: np.savetxt(p, t, header="made by a test"),
    "savetxt.csv": lambda t, p: np.savetxt(p, t, "%.10g", ", "),
    "table.npy": lambda t, p: np.save(p, t.to_numpy()),
    "records.npy": lambda t, p: np.save(p, t.rename(columns=str).to_records(index=False)),
    "pair.npz": lambda t, p: np.savez(p, t.iloc[:, :-1], t.iloc[:, -1]),
    "pair.mat": lambda t, p: scipy.io.savemat(
        p, {"A": t.to_numpy()[:, :-1], "b": t.to_numpy()[:, -1]}
    ),
    "table.mat": lambda t, p: scipy.io.savemat(p, {"D": t.to_numpy()}),
}
