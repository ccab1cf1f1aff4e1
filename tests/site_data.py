"""Made-up tables, one for each site, and scikit-learn's fit to all of them."""

import csv
from pathlib import Path

import numpy as np

REGIONS = ["coast", "hills", "plain"]


def write_sites(sites=12, times=1, folder="sites", classify=False):
    """Unequal rows, columns in any order, and a level that some sites lack. Returns the rows."""
    random, rows = np.random.default_rng(30), []
    Path(folder).mkdir(exist_ok=True)
    for k in range(sites):
        own = []
        for _ in range(times * (15 + 4 * k)):
            dose, age = random.normal(k / 8), random.normal(50, 10)
            region = random.integers(2 if k % 3 == 0 else 3)
            score = dose - (age - 50) / 20 + region / 2 - 1 + random.normal()
            outcome = ("yes" if score > 0 else "no") if classify else score
            own.append({"dose": dose, "age": age, "region": REGIONS[region], "outcome": outcome})
        with Path(folder, f"site{k}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, random.permutation(list(own[0])).tolist())
            writer.writeheader()
            writer.writerows(own)
        rows += own
    return rows


def pooled_fit(rows, l2=0.0):
    """By name. l2 acts on the standardised features and the intercept, as the manual says."""
    from sklearn.linear_model import LinearRegression, LogisticRegression

    names = ["dose", "age", "region=hills", "region=plain"]
    features = np.array(
        [[r["dose"], r["age"], r["region"] == "hills", r["region"] == "plain"] for r in rows]
    )
    targets = [row["outcome"] for row in rows]
    if not l2:
        fit = LinearRegression().fit(features, targets)
        return dict(zip(names, fit.coef_, strict=True)) | {"intercept": fit.intercept_}
    means, scales = features.mean(axis=0), features.std(axis=0)
    standard = np.column_stack([(features - means) / scales, np.ones(len(rows))])
    model = LogisticRegression(
        C=1 / (l2 * len(rows)), fit_intercept=False, solver="newton-cholesky", tol=1e-13
    )
    *slopes, intercept = model.fit(standard, targets).coef_[0]
    slopes = np.array(slopes) / scales
    return dict(zip(names, slopes, strict=True)) | {"intercept": intercept - slopes @ means}


def tables(sites=12, **problem):
    return {
        "rounds": 3000,
        "stop_at_db": -160,
        "topology": {"graph": f"ring:{sites}"},
        "problem": {"data": "sites", "target": "outcome", "batch": "full"} | problem,
        "faults": [{"kind": "drop", "rate": 0.1}],
    }
