"""One file for each agent, with the rows sent out and with them kept private."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import dump_svmlight_file

import agentsim
from tests.helpers import least_squares, said, shards
from tests.site_data import pooled_fit, tables, write_sites

either_way = pytest.mark.parametrize("private", [False, True], ids=["pooled", "private"])


@either_way
@pytest.mark.parametrize("l2", [0, 0.05], ids=["least-squares", "logistic"])
def test_twelve_sites_end_on_scikit_learns_pooled_fit(l2, private):
    rows = write_sites(classify=bool(l2))
    kind = "logistic" if l2 else "least-squares"
    result = agentsim.run(tables(kind=kind, l2=l2, private=private))
    assert result.coefficients == pytest.approx(pooled_fit(rows, l2), abs=1e-6)
    assert result.summary["verdict"] == "arrived"
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("data", ["sites", "sites/*.csv", "s*/site?.csv", "list"])
def test_a_folder_a_pattern_and_a_list_are_alike_and_resume(data, no_report):
    write_sites(3)
    Path("sites/README.md").write_text("Three sites.")
    files = [Path(f"sites/site{k}.csv") for k in range(3)]
    whole = agentsim.run(tables(3, data=files), {"rounds": 6})
    agentsim.run(tables(3, data=files if data == "list" else data), {"rounds": 3}, out="run")
    assert np.array_equal(agentsim.resume("run", rounds=6).models, whole.models)
    files[1].write_text(files[1].read_text().replace("1", "2"))
    with pytest.raises(agentsim.InputError, match="has changed"):
        agentsim.resume("run", rounds=9)


def test_files_go_to_the_agents_of_their_names_or_else_by_number():
    write_sites(11)
    by_number = agentsim.run(tables(11, private=True), {"rounds": 1})
    assert [site["rows"] for site in by_number.summary["sites"]] == list(range(15, 59, 4))
    Path("graph.txt").write_text("Site2 site0\nsite0 site1\nsite1 Site2\n")
    keys = {"topology.graph": "graph.txt", "problem.data": "sites/site[012].csv", "rounds": 1}
    result = agentsim.run(tables(private=True), keys)
    rows = dict(zip(result.labels, (site["rows"] for site in result.summary["sites"]), strict=True))
    assert rows == {"Site2": 23, "site0": 15, "site1": 19}


@either_way
def test_formats_may_be_mixed_and_gaps_are_filled_with_the_pooled_mean(private):
    write_sites(3)
    frames = [pd.read_csv(f"sites/site{k}.csv") for k in range(3)]
    shutil.rmtree("sites")
    Path("sites").mkdir()
    frames[0].loc[:3, "age"] = np.nan
    frames[0].assign(id=range(100, 115)).to_csv("sites/a.csv", sep=";", decimal=",", index=False)
    frames[1].rename(columns=str.upper).to_excel("sites/b.xlsx", index=False)
    frames[2].assign(region=frames[2].region.str.title()).to_csv("sites/c.tsv.gz", sep="\t")
    whole = pd.concat(frames)
    rows = whole.fillna({"age": whole.age.mean()}).to_dict("records")
    found = agentsim.run(tables(3, missing="mean", private=private)).coefficients
    assert {k.lower(): v for k, v in found.items()} == pytest.approx(pooled_fit(rows), abs=1e-6)


@either_way
@pytest.mark.parametrize("form", ["npz", "libsvm", "leaf"])
def test_arrays_libsvm_and_leaf(form, private):
    features, targets = shards(3)
    features[0, :, -1] = features[1, :, 0] = 0  # LIBSVM text then has other indices
    Path("sites").mkdir()
    users = {f"u{k}": {"x": features[k].tolist(), "y": targets[k].tolist()} for k in range(3)}
    Path("leaf.json").write_text(json.dumps({"users": list(users), "user_data": users}))
    for k in range(3):
        if form == "npz":
            np.savez(f"sites/{k}.npz", X=features[k], y=targets[k])
        else:
            dump_svmlight_file(features[k], targets[k], f"sites/{k}.svm", zero_based=False)
    data = "leaf.json" if form == "leaf" else "sites"
    keys = {"data": data, "target": None, "intercept": False, "standardize": False}
    result = agentsim.run(tables(3, private=private, **keys))
    np.testing.assert_allclose(result.models[0], least_squares(features, targets), atol=1e-6)


@either_way
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda frame: frame.drop(columns="age"), "site 'site1' has no column 'age'"),
        (lambda frame: frame.assign(extra=frame.age * 2), "'site1' has a column 'extra'"),
        (lambda frame: frame.assign(dose="low"), "'site1' has text in the column 'dose'"),
        (lambda frame: frame[:0], "site1.csv: the table has a header but no rows"),
        (lambda frame: frame.assign(age=np.nan), "site1.csv: every row has a missing value"),
    ],
)
def test_the_odd_site_is_named(change, words, private):
    write_sites(3)
    change(pd.read_csv("sites/site1.csv")).to_csv("sites/site1.csv", index=False)
    with pytest.raises(agentsim.InputError, match=words):
        agentsim.run(tables(3, private=private))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"problem.data": "sites/*.xlsx"}, "no file matches"),
        ({"topology.graph": "ring:4"}, "3 sites .* 4 agents"),
        ({"problem.target": None}, "Set problem.target"),
        ({"problem.ignore": ["agee"]}, "no site has a column named 'agee'"),
        ({"problem.data": None}, "give a file for each site"),
        ({"problem.test_data": "sites/site0.csv"}, "problem.test_data does not work"),
        ({"algorithm.name": "gt-saga"}, "gradients of single rows"),
        ({"problem.kind": "average"}, "needs rows at each site"),
    ],
)
def test_what_cannot_work_is_refused(keys, words):
    write_sites(3)
    with pytest.raises(agentsim.InputError, match=words):
        agentsim.run(tables(3, private=True), keys)


def test_each_site_scores_its_own_test_rows_and_names_stay_home():
    write_sites(3, times=3, classify=True)
    for path in Path("sites").iterdir():
        frame = pd.read_csv(path)
        frame.assign(patient=[f"Person {path.stem}{n}" for n in frame.index]).to_csv(
            path, index=False
        )
    result = agentsim.run(tables(3, private=True, kind="logistic", l2=0.1, holdout=0.25), out="run")
    sites = result.summary["sites"]
    assert [(s["rows"], s["test"]["rows"]) for s in sites] == [(34, 11), (43, 14), (52, 17)]
    right = sum(site["test"]["accuracy"] * site["test"]["rows"] for site in sites)
    assert result.summary["test"]["accuracy"] == pytest.approx(right / 42)
    assert "Left out 'patient'" in said(result)
    assert not any(b"Person" in path.read_bytes() for path in Path("run").iterdir())
    assert "test accuracy" in Path("run/report.html").read_text()

    frame, stored = pd.read_csv("sites/site2.csv"), agentsim.load("run")
    found = stored.coefficients
    scores = found["intercept"] + frame.dose * found["dose"] + frame.age * found["age"]
    scores += sum((frame.region == r) * found[f"region={r}"] for r in ("hills", "plain"))
    assert stored.predict("sites/site2.csv").tolist() == np.where(scores > 0, "yes", "no").tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "verdict"),
    [
        ({"problem.batch": 4}, "floor"),
        ({"algorithm.name": "atc-diffusion", "algorithm.step": 0.05}, "floor"),
        ({"algorithm.on_loss": "self"}, "levelled"),
        ({"algorithm.step": 1e-4}, "falling"),
    ],
)
def test_a_private_run_is_judged_without_an_optimum(keys, verdict):
    write_sites(3)
    summary = agentsim.run(tables(3, private=True), keys | {"rounds": 500}).summary
    assert summary["verdict"] == verdict
    assert bool(summary["warnings"]) == (verdict == "levelled")


def test_a_private_sweep_has_the_numbers_of_single_runs():
    write_sites(3)
    keys = {"rounds": 20, "problem.holdout": 0.2, "algorithm.step": 0.1}
    study = agentsim.sweep(tables(3, private=True), overrides=keys, trials=2, workers=1)
    single = agentsim.run(tables(3, private=True), keys | {"trial": 1})
    assert study.rows[1]["test_loss"] == pytest.approx(single.summary["test"]["loss"])


@either_way
def test_a_column_without_a_name_is_called_as_the_notice_calls_it(private):
    Path("sites").mkdir()
    for k in range(3):
        lines = [f"{n * n % 7 + k / 3},{n * k % 5 + 0.5},{n % 3 + 0.25}" for n in range(12)]
        Path(f"sites/site{k}.csv").write_text("\n".join(["a,,y", *lines]))
    keys = {"rounds": 1, "topology.graph": "ring:3", "problem.data": "sites"}
    keys |= {"problem.private": private, "problem.ignore": ["column 2"]}
    assert list(agentsim.run({}, keys).coefficients) == ["a", "intercept"]
