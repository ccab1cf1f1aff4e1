"""The keys of `[problem]`. Their docstrings are the reference in the manual."""

from typing import Annotated

from pydantic import Field, PlainValidator

from agentsim.inputs.data.keys import TableKeys
from agentsim.inputs.fields import Delimiter, Name, Section, Share, number_or, one_of
from agentsim.problem_kinds import kinds
from agentsim.problems.constraints import checked_constraint, regulariser_of
from agentsim.problems.regulariser import Regulariser
from agentsim.support import limits
from agentsim.support.types import Tables, UserObject

NonNegative = Annotated[float, Field(ge=0, le=1e100)]


class ProblemSection(Section):
    kind: Annotated[UserObject, one_of(*kinds.ENTRIES, own=True)] = kinds.DEFAULT
    """One of the [kinds of problem](#kinds-of-problem), or your own cost on a table."""
    costs: UserObject = None
    """In place of `kind` and data: a function that returns a [cost for each agent](own.md#costs).
    From Python, also the list itself."""
    options: Tables = Field(default_factory=dict)
    """Arguments for your own cost, or for that function. Some kinds take arguments too."""
    size: Annotated[int, Field(ge=1, le=limits.DATA_VALUES)] | None = None
    """The length of a model, for your own cost or `average`. By default that of `start`, or else
    the number of features."""
    start: UserObject = None
    """A vector, a row for each agent, a file of either, or `"random"`: N(0, I) for each agent. By
    default zero, unless the kind says otherwise."""
    optimum: UserObject = None
    """A vector or its file, a function of the round, or [`"unknown"`](own.md#an-unknown-optimum).
    By default it is solved for."""
    batch: Annotated[int | str, number_or("full", int, limits.BATCH)] = 1
    """Rows for each gradient, drawn with replacement, or `"full"`."""
    l2: NonNegative = 0.0
    """Adds l2/2 times the squared length of the model, intercept included."""
    l1: NonNegative = 0.0
    """Adds l1 times the model's 1-norm, intercept included. It needs a proximal method."""
    constraint: Annotated[UserObject, PlainValidator(checked_constraint)] = None
    """The [allowed models](problems.md#constraints): `{box = [low, high]}`, `{ball = radius}`,
    `{simplex = sum}`, or your own projection."""
    weights: Annotated[str, one_of("rows", "equal")] = "rows"
    """Whether an agent's cost counts by its number of `rows`, or all are `equal`."""
    dishonest: list[Name] = Field(default_factory=list)
    """Agents that are left out of the error and the optimum, as liars are. It is for attackers that
    your own method or injector plays."""
    labels: Annotated[str, one_of("numbered", "given")] | None = None
    """For a neural network with your own loss: whether that gets the classes `numbered` from 0, or
    their labels as `given`. By default they are numbered, with a warning if that changes them."""
    dtype: Annotated[str, one_of("float32", "float64")] | None = None
    """For a neural network: the default type of new tensors. By default that of your program."""
    features: Annotated[int, Field(ge=1, le=limits.FEATURES)] = 20
    """Synthetic data: M."""
    samples: Annotated[int, Field(ge=1)] = 30
    """Synthetic data: N, the rows of each agent."""
    noise_variance: NonNegative = 0.1
    """Synthetic data: of the targets, for least squares."""
    heterogeneity: NonNegative = 0.0
    """Synthetic data: the standard deviation of each agent's true model around the common one."""
    stream: bool = False
    """Synthetic data: draw [fresh rows](problems.md#streams) for every gradient."""
    drift: NonNegative = 0.0
    """For a stream: the standard deviation by which each entry of the true model moves in a
    round."""
    data: UserObject = None
    """A file, or a folder of IDX files. A list, pattern or folder of files gives [one to each
    agent](sites.md). From Python, also a pandas DataFrame, a pair (features, targets), or a list
    with such a pair for each agent."""
    private: bool = False
    """Each agent's rows [stay on its site](sites.md#private-runs). `batch` is then `"full"` by
    default."""
    test_data: UserObject = None
    """A [separate test set](inputs.md#test-sets), in the form of `data`."""
    target: Name | None = None
    """The column to predict, by name or by number from 1. By default the last."""
    standardize: bool = True
    """Give each feature mean 0 and variance 1."""
    intercept: bool = True
    """Add a last feature that is always 1."""
    split: Annotated[str, one_of("iid", "sorted", "dirichlet", "labels", "sizes", "column")] = "iid"
    """`iid`, `sorted` by target, `dirichlet` by label, a few `labels` each, unequal `sizes`, or by
    a `column`."""
    alpha: Annotated[float, Field(ge=1e-6, le=1e9)] = 0.5
    """For `dirichlet` and drawn `sizes`: the smaller, the less alike the agents."""
    labels_per_agent: Annotated[int, Field(ge=1, le=10**6)] = 2
    """For `labels`: how many each agent holds."""
    sizes: list[Annotated[float, Field(gt=0, le=1e100)]] = Field(default_factory=list)
    """For `sizes`: the agents' proportions of the rows. By default drawn from Dirichlet(alpha)."""
    split_column: Name | None = None
    """The column that names each row's site. Each site is one agent."""
    holdout: Annotated[Share, Field(lt=1)] = 0.0
    """The share of rows kept back for the test loss and accuracy."""
    ignore: list[Name] = Field(default_factory=list)
    """Columns to leave out."""
    keep: list[Name] = Field(default_factory=list)
    """Columns to use as features although they look like row numbers or identifiers."""
    categorical: list[Name] = Field(default_factory=list)
    """Columns to treat as text, whatever they hold."""
    missing: Annotated[str, one_of("drop", "mean")] = "drop"
    """`drop` rows that lack a feature, or fill in the `mean`."""
    missing_values: list[str | int | float] = Field(default_factory=list)
    """Cells that count as missing, beside empty ones, `NA`, `NaN`, `null`, `?` and the like."""
    header: bool | None = None
    """Whether the first row names the columns. By default this and the next four are detected."""
    skip_lines: Annotated[int, Field(ge=0, le=10**6)] | None = None
    """Lines above the table."""
    delimiter: Delimiter | None = None
    """One character. `" "` stands for any run of spaces and tabs."""
    decimal: Annotated[str, one_of(".", ",")] | None = None
    """`"."` or `","`."""
    encoding: str | None = None
    """As Python names it, such as `cp1251`."""
    sheet: str | None = None
    """Of a workbook. By default the first visible one that holds a table."""

    @property
    def regulariser(self) -> Regulariser:
        return regulariser_of(self.l1, self.constraint)

    @property
    def has_regulariser(self) -> bool:
        return bool(self.l1) or self.constraint is not None


def unused_by_split(section: ProblemSection) -> list[str]:
    drawn = section.split == "dirichlet" or (section.split == "sizes" and not section.sizes)
    used = {
        "alpha": drawn,
        "labels_per_agent": section.split == "labels",
        "sizes": section.split == "sizes",
    }
    return [key for key in used if not used[key]]


def table_keys_of(section: ProblemSection) -> TableKeys:
    return TableKeys(**{key: getattr(section, key) for key in TableKeys._fields})


def for_rows(section: ProblemSection, *, raw: bool) -> ProblemSection:
    """A cost that takes `raw` rows gets no intercept."""
    return section.model_copy(update={"intercept": False}) if raw else section
