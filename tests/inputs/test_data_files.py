import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import least_squares, run, said, shards

import agentsim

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
        (b"PK\x03\x04 a workbook", {}, "damaged"),
    ],
    ids=range(7),
)
def test_bad_tables(content, keys, message):
    with pytest.raises(agentsim.InputError, match=message):
        read(content, **keys)


@pytest.mark.parametrize(
    ("header", "number"),
    [(None, lambda n: n), ("PassengerId", lambda n: 900 + 3 * n), ("seq", lambda n: n - 1)],
)
def test_row_numbers_are_left_out_by_name_or_by_value(header, number):
    content = edit(lambda n, line: f"{number(n) if n else header},{line}")
    content = content if header else content.partition("\n")[2]
    result = read(content)
    assert result.optimum == pytest.approx(EXPECTED) and "problem.keep" in said(result)
    assert len(read(content, keep=[1]).optimum) == 4


def test_a_count_of_years_is_a_feature():
    assert len(read(edit(lambda n, line: f"{n or 'year'},{line}")).optimum) == 4


def test_spaces_with_one_tab():
    content = "".join(f"{a}   {b}\t{y}\n" for a, b, y in TABLE)
    assert read(content, "d.data").optimum == pytest.approx(EXPECTED)


def test_images_with_labels():
    images = _random.integers(0, 255, (40, 3, 2), dtype=np.uint8)
    labels = np.arange(40) % 3
    np.savez("m.npz", x_train=images, y_train=labels, x_test=images[:5], y_test=labels[:5])
    result = run(problem__data="m.npz", problem__kind="logistic", problem__l2=0.1)
    assert result.models.shape == (4, 3 * 7) and "x_test" in said(result)


@pytest.mark.usefixtures("no_report")
def test_a_data_frame_is_stored_with_its_run():
    frame = pd.DataFrame(TABLE, columns=["size", "age", "price"]).assign(kind=["x", "y"] * 12)
    keys = {"problem__data": frame, "problem__target": "price"}
    run(rounds=10, out="out", **keys)
    resumed = agentsim.resume("out", rounds=20)
    assert resumed.summary["features"] == ["size", "age", "kind=y", "intercept"]
    assert np.array_equal(resumed.models, run(rounds=20, **keys).models)


@pytest.mark.usefixtures("no_report")
def test_a_stored_run_keeps_a_column_that_is_now_taken_for_row_numbers(monkeypatch):
    Path("d.csv").write_text(edit(lambda n, line: f"{n or 'seq'},{line}"))
    with monkeypatch.context() as earlier:
        earlier.setattr("agentsim.inputs.data.features.why_identifier", lambda *_, **__: None)
        run(rounds=10, out="out", problem__data="d.csv")
        whole = run(rounds=20, problem__data="d.csv")
    assert np.array_equal(agentsim.resume("out", rounds=20).models, whole.models)
