"""From `problem.kind = "torch"` to a problem: how the module takes a row, and what it predicts."""

import math
from contextlib import suppress
from typing import TYPE_CHECKING, cast

import numpy as np

from agentsim.graphs.graph import Graph
from agentsim.problem_kinds.section import ProblemSection
from agentsim.problem_kinds.sharding import Sharder
from agentsim.problem_kinds.start_and_optimum import is_word
from agentsim.problem_kinds.table import TableKind
from agentsim.problems.cost import CostRecipe
from agentsim.problems.evaluator import Evaluator
from agentsim.problems.problem import Dataset, Problem, Shard
from agentsim.problems.rows import stacked
from agentsim.support import log, plugins, streams
from agentsim.support.errors import InputError, blame, count, listing, plural, user_errors
from agentsim.support.plugins import Part
from agentsim.support.types import Array, Tables

if TYPE_CHECKING:
    from agentsim.problems.torch.cost import TorchCost

_MODEL = "problem.options.model"


class TorchKind(TableKind):
    """A [neural network](neural-networks.md) in PyTorch. `options` holds `model`, perhaps `loss`,
    and arguments for `model`. It starts from the module's own weights, and `metrics_every` is 100
    by default."""

    noun = "a network"
    has_optimum = has_rate = False
    takes_options = takes_raw_rows = True
    code_options = ("model", "loss")
    metrics_every = 100
    # A few weights move far more than the rest. Levels that reach up to those would drown the rest.
    compression_block = 256

    sharder: Sharder

    def __init__(self, section: ProblemSection, graph: Graph, seed: int) -> None:
        super().__init__(section, graph, seed)
        self.shape: list[int] = []
        """That in which the module takes a row."""
        self.labels: list[float] | None = None
        """Those that the loss gets, if not the classes' numbers."""
        self._first = self._find_shape()
        """Trial 0's module, made while its shape was sought."""
        self.outputs = self._first.module.outputs
        self._choose_task()
        self._first.classifies, self._first.labels = self.classifies, self.labels
        self._has_checked_repeats = False

    def check_keys(self) -> None:
        section = self.section
        if "model" not in section.options:
            raise InputError(
                f"{_MODEL} is missing. Name a function that returns a module: net.py:make."
            )
        for key in self.code_options:
            part = section.options.get(key)
            if key in section.options and not (plugins.is_reference(part) or callable(part)):
                raise InputError(
                    f"problem.options.{key}: name a function or a class, as file.py:name."
                )
        if section.data is None:
            raise InputError("problem.data is missing. A network needs a file, or arrays.")
        if section.optimum is not None and not is_word("optimum", section.optimum):
            raise InputError("problem.optimum: a network is measured by its loss. Remove the key.")

    @property
    def name(self) -> str:
        return f"the network {plugins.short_name(self.section.options['model'])}"

    @property
    def data_keys(self) -> tuple[str, ...]:
        labels = ["labels"] if self.classifies and self._first.own_loss else []
        return (*super().data_keys, "dtype", *labels)

    @property
    def decided_keys(self) -> Tables:
        from agentsim.problems.torch.module import default_dtype

        is_unusual = self.section.dtype is None and default_dtype() == "float64"
        return {"dtype": "float64"} if is_unusual else {}

    def trial(self, number: int) -> Evaluator:
        from agentsim.problems.torch.evaluator import TorchEvaluator

        cost = self._make(number) if number else self._first
        size = len(cost.module.start)
        start = self.start(number, size, cost.module.start)
        if self.section.size not in (None, size):
            raise InputError(f"problem.size: the module has {size:,} entries. Remove the key.")
        batch = self.batch(math.prod(self.shape))
        data, test_rows, preparation = self.sharder.deal(
            self.data_random(number),
            classify=self.classifies,
            check=self.check_rows,
            outputs=self.outputs,
        )
        self._say_what_it_is(cost)
        if not self._has_checked_repeats:
            self._check_repeats(cost, number, data.shards[0])
        self._check_loss(cost, data, batch)
        self._check_single_rows(cost, data, batch)
        problem = self.problem([cost] * self.graph.size, data, start, batch)
        return TorchEvaluator(problem, test_rows, known=False, preparation=preparation)

    @classmethod
    def code_parts(cls, section: ProblemSection) -> dict[str, Part]:
        options = dict(section.options)
        model, loss = options.pop("model"), options.pop("loss", None)
        return {"model": Part(model, options)} | ({} if loss is None else {"loss": Part(loss, {})})

    def recipe(self, problem: Problem | None, trial: int) -> CostRecipe:
        arguments = {
            "shape": self.shape,
            "classify": self.classifies,
            "seed": streams.key(self.seed, trial, "weights"),
            "labels": self.labels,
            "dtype": self.section.dtype,
        }
        return CostRecipe("problems.torch.cost.TorchCost", arguments, self.code_parts(self.section))

    def _choose_task(self) -> None:
        """Whether the module classifies, from its outputs and the targets."""
        target, is_own = self.sharder.pooled.target, "loss" in self.section.options
        known = self.sharder.distinct_targets
        values = np.unique(target.values) if known is None else known
        are_whole = bool(target.levels) or bool((values == values.round()).all())
        are_labels = known is not None and are_whole
        self.classifies = (
            known is not None and len(values) == 2 if self.outputs == 1 else are_labels
        )
        if self.outputs > 1 and not is_own and not (are_labels and len(values) <= self.outputs):
            raise InputError(
                f"{_MODEL} has {self.outputs:,} outputs, but the target {target.name!r} has "
                f"{len(values):,} values. Give it one for each class, or one in all for a number."
            )
        self.classifies &= len(values) <= max(2, self.outputs)
        if is_own and self.classifies and not target.levels:
            self._choose_labels(values)

    def _choose_labels(self, values: Array) -> None:
        """For the user's loss, where numbering the classes would change their labels."""
        if np.isin(values, range(max(2, self.outputs))).all():
            return
        if self.section.labels == "given":
            self.labels = values.tolist()
        elif self.section.labels is None:
            log.warn(
                f"Your loss gets the labels {listing((f'{v:g}' for v in values), 4)} as "
                f"{listing(range(len(values)), 4)}. To get them as they are, set problem.labels = "
                '"given"; if that is right, "numbered".'
            )

    def _make(self, trial: int) -> "TorchCost":
        given = f" on rows of shape {tuple(self.shape)}"
        with blame(_MODEL), user_errors("the module" + given):
            return cast("TorchCost", self.recipe(None, trial).make())

    def _find_shape(self) -> "TorchCost":
        """Images are offered with their channels first, then as they are stored, then flat."""
        pooled, errors = self.sharder.pooled, []
        image, flat = pooled.image, pooled.features.shape[-1:]
        is_turned = len(image) == 3 and image[2] <= 4 < image[0]
        first = (image[2], *image[:2]) if is_turned else (1, *image) if len(image) == 2 else image
        for shape in dict.fromkeys([first, image, flat] if image else [flat]):
            self.shape = list(shape)
            try:
                cost = self._make(0)
            except InputError as error:
                errors.append(error)
                continue
            if is_turned and shape == first:
                self.sharder.move_channels_first()
            return cost
        raise min(errors, key=lambda error: " failed: " in str(error))  # one that got further

    def _say_what_it_is(self, cost: "TorchCost") -> None:
        if cost.own_loss:
            loss = "your loss"
        elif not self.classifies:
            loss = "mean squared error"
        else:
            loss = "binary cross-entropy" if self.outputs == 1 else "cross-entropy"
        rows = " x ".join(map(str, self.shape))
        if self.sharder.pooled.features.dtype == np.uint8:
            rows += ", with pixels divided by 255"
        log.note(
            f"The module takes rows of {rows}, and has "
            f"{count(len(cost.module.start), 'weight')} to train by {loss}."
        )
        if self.classifies and self.outputs == 1 and cost.cut:
            log.note(f"An output above {cost.cut:.3g} counts as the second class.")
        if self.classifies and not cost.own_loss and cost.gives_chances:
            log.warn(
                "The module ends in a sigmoid or a softmax, which cross-entropy applies again. "
                "Remove that layer, or give problem.options.loss."
            )
        module = cost.module
        if module.drifting:
            log.warn(
                f"Training changes the buffers {listing(module.drifting, 3)}. They are not "
                "exchanged, and are put back before every gradient."
            )
        if module.changes_its_weights:
            log.warn(
                f"{_MODEL} changes its own parameters in `forward`, which the agents' models "
                "do not follow. Use a parametrisation that computes the weights instead."
            )
        if module.was_in_evaluation and module.norms:
            log.warn(
                f"{_MODEL} comes in evaluation mode, and is put in training mode, so its "
                "batch-norm statistics are replaced. To keep them, call train() on it, and eval() "
                "on those layers."
            )

    def _check_repeats(self, cost: "TorchCost", trial: int, shard: Shard) -> None:
        """The only reason to make a trial's module twice. It is done for one trial."""
        self._has_checked_repeats = True
        one, other = cost.module.arrays(), self._make(trial).module.arrays()
        if not all(one[name].tobytes() == other[name].tobytes() for name in one):
            log.warn(
                f"{_MODEL} makes other weights each time, so runs will not repeat. Draw them with "
                "PyTorch, which follows the seed."
            )
        rows = np.arange(4) % len(shard.targets)
        given = (cost.module.start, shard.features[rows], shard.targets[rows], 1.0, 0)
        with suppress(Exception):  # the checks that follow say what is wrong
            gradients = [cost.random_gradient(*given, {}).tobytes() for _ in range(3)]
            if len(set(gradients)) > 1:
                log.warn(
                    f"{_MODEL} or its loss gives another gradient each time, so runs will not "
                    "repeat. Keep no state between calls, and draw from a global generator."
                )

    def _check_loss(self, cost: "TorchCost", data: Dataset, batch: int | None) -> None:
        """The agents' losses add up to that of all rows only if it is a mean over the rows."""
        by_target = [np.argsort(shard.targets, kind="stable") for shard in data.shards]
        ends = [
            (shard, order[[0, -1]]) for shard, order in zip(data.shards, by_target, strict=True)
        ]
        features = stacked([shard.features[rows] for shard, rows in ends])
        targets = np.concatenate([shard.targets[rows] for shard, rows in ends])
        low, high = int(targets.argmin()), int(targets.argmax())
        groups = [np.array(each) for each in ([0, 0], [1, 1], [0, 1], [0, 1, 0, 1])]
        with blame("problem.options.loss" if cost.own_loss else _MODEL), user_errors("the loss"):
            of_low, of_high, of_both, twice = cost.loss_of_groups(
                features[[low, high]], targets[[low, high]], groups
            )
            if of_both and math.isclose(twice, 2 * of_both, rel_tol=0.1):
                raise InputError("it must be a mean over the rows, and is a sum. Make it a mean.")
        if not cost.own_loss or math.isclose(of_both, (of_low + of_high) / 2, rel_tol=1e-4):
            return
        opening = "problem.options.loss is no plain mean over the rows. If it weighs classes, that"
        remedy = "Weigh each row yourself, and take the plain mean"
        pure = [k for k, shard in enumerate(data.shards) if np.ptp(shard.targets) == 0]
        if batch == 1:
            log.warn(f"{opening} cancels in a batch of one row. {remedy}, or raise problem.batch.")
        elif pure:
            whom = (
                f"{plural('agent', len(pure))} {listing((self.graph.labels[k] for k in pure), 4)}"
            )
            log.warn(f"{opening} cancels on {whom}, with one class only (problem.split). {remedy}.")

    def _check_single_rows(self, cost: "TorchCost", data: Dataset, batch: int | None) -> None:
        agent = min(range(len(data.shards)), key=lambda k: len(data.shards[k].targets))
        features, targets = data.shards[agent]
        if not cost.module.norms or (batch or len(targets)) > 1:
            return
        where = "problem.batch"
        if batch is None:
            where = f'problem.batch is "full", and agent {self.graph.labels[agent]} has one row'
        try:
            cost.random_gradient(cost.module.start, features[:1], targets[:1], 1.0, 0, {})
        except Exception:
            raise InputError(
                f"{where}: batch norm cannot train on a single row. Set problem.batch to 2 or more."
            ) from None
