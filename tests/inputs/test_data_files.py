import gzip
from pathlib import Path

import numpy as np
import pytest
from helpers import decibels, least_squares, run, said, scenario, shards, shared

import agentsim
from agentsim.scenario.build import build
from agentsim.scenario.load import load

_random = np.random.default_rng(0)
TABLE = np.round(_random.normal(size=(24, 3)) * [1, 10, 100], 2)
PLAIN = "größe,age,price\n" + "".join(",".join(map(str, row)) + "\n" for row in TABLE)
EXPECTED = least_squares(np.column_stack([TABLE[:, :2], np.ones(24)]), TABLE[:, 2])


def edit(change):
    return "".join(change(number, line) + "\n" for number, line in enumerate(PLAIN.splitlines()))


def read(content, name="d.csv", rounds=1, **keys):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    keys = {f"problem__{key}": value for key, value in ({"standardize": False} | keys).items()}
    return run("path:2", rounds, problem__data=name, algorithm__step=1e-6, **keys)


def shards_of(graph, **keys):
    keys = {f"problem__{key}": value for key, value in keys.items()}
    return build(load(scenario(graph, **keys)), foresee=False).problem.data.shards


SAME = {
    "plain": PLAIN,
    "mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "code page": PLAIN.encode("cp1252"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "blank rows": PLAIN.replace("\n", "\n\n,,\n"),
    "title": "Prices of 2020\n\n" + PLAIN,
    "padded title": "Prices,,\n" + PLAIN,
    "other case": PLAIN.replace("price", " PRICE "),
    "spaces": PLAIN.replace(",", "   "),
    "quoted": edit(lambda n, line: '"' + line.replace(",", '","') + '"'),
    "index": edit(lambda n, line: f"{n or ''},{line}"),
    "constant": edit(lambda n, line: f"{7 if n else 'year'},{line}"),
    "trailing commas": edit(lambda n, line: line + ",,"),
    "totals": PLAIN + "Total,50,700\n",
    "decomposed accents": PLAIN.replace("ö", "o\u0308"),
    "gzip": gzip.compress(PLAIN.encode()),
}


@pytest.mark.parametrize("how", SAME)
def test_however_a_table_was_saved(how):
    result = read(SAME[how], target="price")
    assert result.optimum == pytest.approx(EXPECTED)
    assert result.summary["features"] == ["größe", "age", "intercept"]


def test_no_header_libsvm_and_npz():
    bare = read(PLAIN.partition("\n")[2])
    assert bare.optimum == pytest.approx(EXPECTED) and "no header" in said(bare)
    sparse = "".join(f"{y} 1:{a} 2:{b}\n" for a, b, y in TABLE)
    assert read(sparse, "d.libsvm").optimum == pytest.approx(EXPECTED)
    features, targets = shards(4)
    np.savez("shards.npz", features=features, targets=targets)
    assert run(problem__data="shards.npz").optimum == pytest.approx(
        least_squares(features, targets)
    )


def test_an_ambiguous_number_names_the_key_that_settles_it():
    content = "x;y\n1,234;2\n2,500;3\n4,100;9\n"
    with pytest.raises(agentsim.InputError, match=r"d\.csv: line 2.*problem\.decimal"):
        read(content)
    slopes = [read(content, decimal=mark).optimum[0] for mark in ",."]
    assert slopes[0] == pytest.approx(1000 * slopes[1])


def test_missing_values_are_dropped_or_filled_and_said():
    gappy = PLAIN + "NA,1,2\n3,,4\n"
    dropped, filled = read(gappy), read(gappy, missing="mean")
    assert dropped.optimum == pytest.approx(EXPECTED) and "left out 2 of 26 rows" in said(dropped)
    assert "filled 1 missing cell" in said(filled) and filled.optimum != pytest.approx(EXPECTED)


def test_a_text_column_becomes_indicators():
    result = read("kind,y\na,1\nA ,3\nb,5\nb,7\nc,10\nc,10\n")
    assert result.summary["features"] == ["kind=b", "kind=c", "intercept"]
    assert result.optimum == pytest.approx([4, 8, 2]) and "text column" in said(result)


def test_collinear_columns_point_to_l2():
    twice = edit(lambda n, line: f"{line.split(',')[1] if n else 'copy'},{line}")
    assert "problem.l2" in read(twice).summary["warnings"][0]
    assert not read(twice, l2=0.1).summary["warnings"]


def test_class_labels_in_any_spelling():
    def optimum(no, yes):
        body = "".join(f"{a},{b},{yes if y > 0 else no}\n" for a, b, y in TABLE)
        return read("a,b,class\n" + body, kind="logistic").optimum

    assert optimum(0, 1) == pytest.approx(optimum(-1, "+1")) == optimum("no", "yes")


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("", {}, "no rows"),
        (PLAIN, {"target": "prize"}, "Did you mean 'price'"),
        (PLAIN + "1,2\n", {}, "line 26 has 2 cells"),
        (PLAIN + "1,two,3\n", {}, "line 26: 'two' is not a number"),
        (PLAIN, {"kind": "logistic"}, "not classes"),
        ("x,y\n1,a\n2,a\n3,b\n4,b\n", {"kind": "logistic"}, "separable.*l2"),
        (b"PK\x03\x04 a workbook", {}, "Save it as CSV"),
    ],
    ids=range(7),
)
def test_bad_tables(content, keys, message):
    with pytest.raises(agentsim.InputError, match=message):
        read(content, **keys)


def test_splits():
    data = np.arange(600.0)[:, None], np.arange(600) % 3
    raw = {"data": data, "standardize": False, "intercept": False}
    for split in ("iid", "sorted", "dirichlet"):
        dealt = shards_of("ring:6", split=split, alpha=0.05, **raw)
        assert sorted(np.concatenate([s.features[:, 0] for s in dealt])) == list(range(600))
        purity = np.mean([np.bincount(s.targets.astype(int)).max() / len(s.targets) for s in dealt])
        assert purity < 0.5 if split == "iid" else purity > 0.75


def test_a_site_goes_to_the_agent_of_its_name():
    Path("g.txt").write_text("west east\n")
    Path("d.csv").write_text("site,x,y\neast,1,1\nWest,2,2\neast,3,3\nwest,5,4\neast,4,5\n")
    dealt = shards_of("g.txt", data="d.csv", split_column="site")
    assert [shard.targets.tolist() for shard in dealt] == [[2, 4], [1, 3, 5]]


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("winequality-red.csv", {"target": "quality", "split": "sorted"}),
        ("heart_scale", {"kind": "logistic", "split": "dirichlet"}),
        ("penguins.csv", {"kind": "logistic", "target": "species", "split_column": "island"}),
    ],
)
def test_final_models_agree_with_scikit_learn(name, keys):
    from sklearn.linear_model import LogisticRegression, Ridge

    keys = keys | {"data": shared(f"datasets/{name}"), "l2": 0.1}
    dealt = shards_of("ring:3", **keys)
    features, targets = (np.concatenate(each) for each in zip(*dealt, strict=True))
    if "kind" in keys:
        fit = LogisticRegression(
            C=10 / len(targets), fit_intercept=False, tol=1e-12, solver="newton-cg"
        )
    else:
        fit = Ridge(alpha=0.1 * len(targets), fit_intercept=False)
    expected = fit.fit(features, targets).coef_.ravel()
    result = run(
        "ring:3", 1200, algorithm__step="auto", **{f"problem__{k}": v for k, v in keys.items()}
    )
    assert (
        abs(result.models - expected).max() < 1e-6
        and decibels(result.optimum[None], expected) < -140
    )


def test_held_out_rows_are_scored_and_not_trained_on():
    x = np.linspace(-1, 1, 100)[:, None]
    keys = {"data": (x, x[:, 0] > 0), "kind": "logistic", "l2": 0.001, "holdout": "20%"}
    test = run(
        "ring:4", 200, algorithm__step="auto", **{f"problem__{k}": v for k, v in keys.items()}
    ).summary["test"]
    assert sum(len(shard.targets) for shard in shards_of("ring:4", **keys)) == 80
    assert test["rows"] == 20 and test["accuracy"] >= 0.9 and 0 < test["loss"] < np.log(2)
