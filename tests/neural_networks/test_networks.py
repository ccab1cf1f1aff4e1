"""PyTorch modules as problems, against PyTorch used directly."""

import copy
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, recursion, rows, run, said, scenario

import agentsim
from agentsim import InputError
from agentsim.algorithms.catalogue import BUILT_IN

torch = pytest.importorskip("torch")
import modules  # noqa: E402
from torch import nn  # noqa: E402
from torch.nn.utils import parameters_to_vector, vector_to_parameters  # noqa: E402

pytestmark = [pytest.mark.torch, pytest.mark.usefixtures("no_report")]
FASHION = Path("/usr/share/datasets/fashion-mnist")
LOSS = [{"kind": "drop", "rate": 0.2}]


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def images(count=96, seed=0):
    labels = np.arange(count) % 3
    pixels = np.random.default_rng(seed).integers(120, size=(count, 4, 4))
    pixels[np.arange(count), labels] += 130
    return pixels.astype("u1"), labels


def keys(model=modules.plain, options=None, **more):
    return {
        "problem__kind": "torch",
        "problem__options": {"model": model, **(options or {})},
        "problem__data": images(),
        "problem__test_data": images(30, 1),
        "problem__batch": 6,
        "algorithm__step": 0.1,
    } | more


def flat(data):
    return torch.tensor(data[0].reshape(len(data[0]), -1) / 255), torch.tensor(data[1])


@pytest.mark.parametrize("loss", [None, modules.smoothed])
def test_a_run_is_the_published_recursion_on_autograds_gradients(loss):
    module, (features, targets) = modules.plain(), flat(images())
    start = parameters_to_vector(module.parameters()).detach().numpy().copy()
    pairs = list(zip(features.split(24), targets.split(24), strict=True))
    own = copy.deepcopy(module)

    def gradients(moves):
        found = []
        for move, (x, y) in zip(moves, pairs, strict=True):
            vector_to_parameters(torch.tensor(start + move), own.parameters())
            value = (loss or nn.functional.cross_entropy)(own(x), y)
            found.append(parameters_to_vector(torch.autograd.grad(value, list(own.parameters()))))
        return np.array([each.numpy() for each in found]) + 0.01 * (start + moves)

    matrix = (np.eye(4) + np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0)) / 3
    moves, _ = recursion(
        "aug-dgm", [matrix], np.zeros((4, 1, len(start))), None, 0.1, 12, gradients
    )
    more = {"problem__batch": "full", "problem__l2": 0.01, "mixing__rule": "metropolis"}
    more |= {"problem__data": pairs, "problem__test_data": flat(images(30, 1))}
    result = run(rounds=12, **keys(module, {"loss": loss}, **more))
    assert np.allclose(result.models, start + moves, 0, 1e-12)
    assert np.array_equal(parameters_to_vector(module.parameters()).detach(), start)


def test_the_metrics_are_those_of_the_state_dict_at_the_chosen_interval():
    result = run(rounds=250, faults=LOSS, out="run", **keys(options={"hidden": 7}))
    assert result.metrics["round"].tolist() == [1, 100, 200, 250]
    module = modules.plain(7)
    module.load_state_dict(agentsim.load("run").state_dict())
    assert np.array_equal(parameters_to_vector(module.parameters()).detach(), result.models.mean(0))
    (x, y), (x_test, y_test) = flat(images()), flat(images(30, 1))
    expected = {
        "loss": nn.functional.cross_entropy(module(x), y).item(),
        "test_loss": nn.functional.cross_entropy(module(x_test), y_test).item(),
        "test_accuracy": (module(x_test).argmax(1) == y_test).double().mean().item(),
        "consensus_error": result.models.var(axis=0).sum(),
    }
    assert {name: result.metrics[name][-1] for name in expected} == pytest.approx(expected)
    assert expected["test_accuracy"] == 1 and np.isnan(result.optimum).all()
    assert len(run(rounds=6, metrics_every=1, **keys()).metrics["loss"]) == 6
    with pytest.raises(InputError, match="torch"):
        run().state_dict()


def test_engines_and_a_resumed_run_agree_under_dropout_faults_and_compression():
    faults = [
        *LOSS,
        {"kind": "delay", "time": "40ms", "distribution": "exponential"},
        *({"kind": kind} for kind in ("duplicate", "burst", "reorder", "bandwidth", "noise")),
        {"kind": "compute", "time": "300ms", "agents": [1]},
        {"kind": "partition", "groups": [[0, 3]], "rounds": [11, 13]},
        {"kind": "corrupt", "rate": 0.1},
        {"kind": "sleep", "rate": 0.2},
        {"kind": "outage", "links": [[0, 1]], "rounds": [3, 6]},
        {"kind": "crash", "agents": [2], "rounds": [4, 9], "state": "lost"},
        {"kind": "lie", "agents": [3], "rounds": [10, 11]},
    ]
    given = keys(
        modules.with_all, network__compress="8bit", network__deadline="100ms", faults=faults
    )
    before = torch.get_rng_state()
    whole = run(rounds=14, **given)
    assert whole.summary["compress"] == "8bit:256"
    assert whole.status == "done" and torch.equal(before, torch.get_rng_state())
    run(rounds=7, out="run", **given)
    for other in (
        agentsim.resume("run", rounds=14),
        run(rounds=14, engine="zmq", workers=2, **given),
    ):
        assert np.array_equal(other.models, whole.models)
        assert all(torch.equal(v, whole.state_dict()[k]) for k, v in other.state_dict().items())
    assert np.allclose(run(rounds=14, engine="batch", **given).models, whole.models, 0, 1e-5)


def test_dropout_differs_by_agent_round_and_seed():
    class Probe(nn.Module):
        def __init__(self):
            super().__init__()
            self.weights, self.drop = nn.Parameter(torch.zeros(200)), nn.Dropout(0.5)

        def forward(self, x):
            return self.drop(self.weights).sum().expand(len(x))

    def masks(**more):
        options = {"loss": lambda outputs, targets: outputs.mean()}
        result = run(**keys(Probe, options, problem__batch="full", algorithm__name="dgd", **more))
        return result.models

    first, other = masks(rounds=1), masks(rounds=1, seed=1)
    assert set(np.round(first.ravel(), 6)) == {0, -0.2} and 0.4 < np.mean(first == 0) < 0.6
    assert len({row.tobytes() for row in [*first, *other]}) == 8
    assert not np.allclose(masks(rounds=2).mean(axis=0), 2 * first.mean(axis=0))


def test_frozen_parameters_stay_and_batch_norm_gets_the_training_rows_statistics():
    early, late = (run(rounds=n, **keys(modules.with_all)) for n in (1, 40))
    assert late.models.shape[1] == 19 * 6 + 2 * 6 + 7 * 3
    assert torch.equal(early.state_dict()["0.weight"], late.state_dict()["0.weight"])
    assert not torch.equal(early.state_dict()["3.weight"], late.state_dict()["3.weight"])
    module = modules.with_all().eval()
    module.load_state_dict(late.state_dict())
    x, x_test = (torch.tensor(each[0][:, None] / 255).float() for each in (images(), images(30, 1)))
    inner = module[:4](x)
    assert torch.allclose(module[4].running_mean, inner.mean(0), atol=1e-6)
    assert torch.allclose(module[4].running_var, inner.var(0), atol=1e-6)
    loss = nn.functional.cross_entropy(module(x_test), torch.tensor(images(30, 1)[1]))
    assert late.summary["test"]["loss"] == pytest.approx(loss.item())


def test_a_norm_left_in_evaluation_mode_keeps_its_statistics():
    norm = nn.BatchNorm1d(16).eval()
    norm.running_mean += 0.25
    state = run(**keys(nn.Sequential(norm, nn.Linear(16, 3)))).state_dict()
    assert (state["0.running_mean"] == 0.25).all() and (state["0.running_var"] == 1).all()


@pytest.mark.parametrize("name", sorted(set(BUILT_IN) - {"admm", "consensus"}))
def test_every_gradient_method_lowers_the_loss_alike_in_both_engines(name):
    model = nn.Sequential(nn.Dropout(0.1), nn.Linear(16, 3)).double()
    given = keys(model, algorithm__name=name)
    alone = run(**given)
    assert alone.metrics["loss"][-1] < 0.9 * alone.metrics["loss"][0]
    if name in ("choco-sgd", "relay-sum", "trimmed-mean"):  # they speak to single neighbours
        with pytest.raises(agentsim.InputError, match="batch engine cannot"):
            run(engine="batch", **given)
    else:
        assert np.allclose(alone.models, run(engine="batch", **given).models, 0, 1e-10)


def test_colour_images_come_with_their_channels_first():
    pixels, labels = np.random.default_rng(0).random((12, 6, 5, 3)), np.arange(12) % 2
    module = nn.Sequential(nn.Conv2d(3, 2, (6, 5)), nn.Flatten()).double()
    result = run(**keys(module, problem__data=(pixels, labels), problem__test_data=None))
    module.load_state_dict(result.state_dict())
    outputs = module(torch.tensor(pixels).permute(0, 3, 1, 2))
    expected = nn.functional.cross_entropy(outputs, torch.tensor(labels)).item()
    assert result.summary["last"]["loss"] == pytest.approx(expected) and "3 x 6 x 5" in said(result)


@pytest.mark.parametrize(
    ("outputs", "labels", "loss", "as_targets"),
    [
        (1, [0.5, 1.5, 4], nn.functional.mse_loss, [0.5, 1.5, 4]),
        (1, [-1, 1, 1], nn.functional.binary_cross_entropy_with_logits, [0.0, 1, 1]),
        (5, [0, 4, 2], nn.functional.cross_entropy, [0, 4, 2]),
        (3, ["c", "a", "b"], nn.functional.cross_entropy, [2, 0, 1]),
    ],
)
def test_the_loss_suits_the_outputs_and_the_targets(outputs, labels, loss, as_targets):
    pixels, codes = images()
    data = {"problem__data": (pixels, np.array(labels)[codes]), "problem__test_data": None}
    result, module = run(**keys(options={"outputs": outputs}, **data)), modules.plain(5, outputs)
    module.load_state_dict(result.state_dict())
    expected = loss(module(flat(images())[0]).squeeze(1), torch.tensor(np.array(as_targets)[codes]))
    assert result.summary["last"]["loss"] == pytest.approx(expected.item())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (keys(algorithm__step="auto"), "algorithm.step: .*Give one"),
        (keys(algorithm__name="admm"), "takes gradients"),
        (keys(problem__options={}), "options.model is missing"),
        (keys("resnet"), "file.py:name"),
        (keys(problem__data=None, problem__test_data=None), "problem.data is missing"),
        (keys(problem__optimum=[0.0]), "measured by its loss"),
        (keys(dict), "must return a torch.nn.Module"),
        (keys(options={"depth": 2}), "depth"),
        (keys(partial(nn.Linear, 9, 3)), r"rows of shape \(1, 4, 4\)"),
        (keys(options={"outputs": 2}), "2 outputs.*3 values"),
        (keys(nn.Linear(16, 3).requires_grad_(False)), "no parameter to train"),
        (keys(options={"loss": nn.CrossEntropyLoss(reduction="sum")}), "is a sum"),
        (keys(options={"loss": nn.CrossEntropyLoss(reduction="none")}), "one number"),
        (keys(modules.with_all, problem__batch=1), "problem.batch"),
        (keys(modules.plain(), engine="zmq"), "only in the Python program"),
    ],
)
def test_what_cannot_be_trained_is_refused_with_a_remedy(given, message):
    with pytest.raises(InputError, match=message):
        run(**given)


@pytest.mark.parametrize(
    ("model", "warning"),
    [
        (nn.Sequential(nn.Linear(16, 3), nn.Softmax(1)), "applies again"),
        (modules.Averaging(), "Training changes the buffers"),
        (modules.unseeded, "other weights each time"),
    ],
)
def test_what_would_mislead_is_warned_of(model, warning):
    assert warning in " ".join(run(**keys(model)).summary["warnings"])


def test_peers_that_drew_other_frozen_weights_at_import_are_refused():
    with pytest.raises(agentsim.RunError, match="AT_IMPORT differs"):
        run(engine="zmq", workers=1, **keys(modules.with_a_global_layer))


def test_a_function_that_returns_one_module_each_time_has_it_left_alone():
    module = modules.plain()
    first, second = (run(**keys(lambda: module)) for _ in range(2))
    assert np.array_equal(first.models, second.models)


def test_each_agent_may_bring_its_own_images():
    pixels, labels = images()
    pairs = list(zip(np.split(pixels, 4), np.split(labels, 4), strict=True))
    assert "1 x 4 x 4" in said(run(**keys(modules.with_all, problem__data=pairs)))


def test_a_step_that_is_too_long_is_said_to_diverge():
    data = {"problem__data": (images()[0], np.arange(96) / 7), "problem__test_data": None}
    result = run(**keys(partial(nn.Linear, 16, 1), algorithm__step=1e3, **data))
    assert result.status == "diverged"


def test_a_sweep_has_the_numbers_of_single_runs():
    tables = scenario(rounds=25, metrics_every=10, **keys(modules.with_all))
    sweep = agentsim.sweep(tables, {"algorithm.step": [0.05]}, trials=2, workers=1)
    alone = agentsim.run(tables, {"algorithm.step": 0.05, "trial": 1})
    assert sweep.rows[1]["test_loss"] == alone.summary["test"]["loss"] != sweep.rows[0]["test_loss"]
    assert sweep.rows[1]["rounds_run"] == 25
    first = agentsim.run(tables, {"algorithm.step": 0.05})
    assert sweep.curves[0]["round"].tolist() == [1, 10, 20, 25]
    assert np.allclose(sweep.curves[0]["loss"], (first.metrics["loss"] + alone.metrics["loss"]) / 2)


def test_tuning_goes_by_the_loss_and_not_by_the_gradient():
    model = nn.Sequential(nn.Linear(16, 3), nn.ReLU())
    tables, steps = scenario("complete:4", 40, **keys(model)), {"algorithm.step": [0.3, 300.0]}
    lively, dead = agentsim.sweep(tables, steps, trials=1, workers=1).rows
    assert dead["steady_msd_db"] < lively["steady_msd_db"] and dead["loss"] > lively["loss"]
    tuned = agentsim.sweep(tables, tune=steps, tune_trials=1, trials=1, workers=1)
    assert tuned.rows[0]["loss"] == lively["loss"]


@pytest.mark.parametrize("study", [agentsim.analyze, agentsim.stress])
def test_what_needs_an_optimum_points_to_a_sweep(study):
    with pytest.raises(InputError, match=r"a network.*agentsim sweep"):
        study(scenario(**keys()))


def test_runs_are_compared_by_loss_and_accuracy():
    for seed in (0, 1):
        run(seed=seed, out=f"run{seed}", **keys())
    assert "test accuracy of the agents" in agentsim.report("run0", "run1", out="both").read_text()


def test_the_manuals_page_runs(monkeypatch):
    from manual import run_page

    if not FASHION.is_dir():
        pytest.skip("Debian's dataset-fashion-mnist is not installed")
    monkeypatch.syspath_prepend(Path.cwd())
    names = run_page("docs/how-to/neural-network.md")
    run_page("docs/explanation/robustness.md")
    assert names["result"].summary["test"]["accuracy"] > 0.7


def test_the_figure_is_made_from_a_named_folder():
    if not FASHION.is_dir():
        pytest.skip("Debian's dataset-fashion-mnist is not installed")
    assert (
        cli("reproduce", "fashion-mnist", "--quick", "--data", FASHION, "--out", "f").exit_code == 0
    )
    table = rows("f/fashion-mnist.table.csv")
    assert len(table) == 5 and len({row["samples"] for row in table}) == 1
    assert float(table[0]["test_accuracy"]) > 0.2


def test_private_sites_train_as_pooled_ones_do_on_peers_too():
    features, targets = images()
    order = np.argsort(targets, kind="stable")  # so that each site lacks some class
    Path("sites").mkdir()
    for k, own in enumerate(np.split(order, [20, 45, 70])):
        np.savez(f"sites/{k}.npz", X=features[own], y=targets[own])
    given = keys(problem__data="sites", problem__test_data=None)
    pooled = run(rounds=10, **given)
    for engine, workers in (("asyncio", None), ("zmq", 1)):
        private = run(rounds=10, engine=engine, workers=workers, problem__private=True, **given)
        assert np.array_equal(private.models, pooled.models)
        assert private.summary["last"]["loss"] == pytest.approx(pooled.summary["last"]["loss"])
        assert np.array_equal(private.predict(features), pooled.predict(features))


def test_own_clocks_train_a_network():
    given = keys(network__sync=False, faults=[{"kind": "compute", "time": "1s"}])
    losses = run(rounds=40, **given).metrics["loss"]
    assert losses[-1] < losses[0]
