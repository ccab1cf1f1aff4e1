"""The public `Result` of one run."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from agentsim.problems.rows import dense
from agentsim.reports.notebook import show_run
from agentsim.reports.run_plots import plot_run
from agentsim.reports.style import Paper, style
from agentsim.results import prediction
from agentsim.storage.model_file import coefficients_of
from agentsim.storage.run_data import RunData
from agentsim.storage.summary import error_db
from agentsim.support import log
from agentsim.support.errors import InputError
from agentsim.support.types import Array, UserObject

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class NoCoefficients(InputError, AttributeError):
    """As an `AttributeError`, it lets `hasattr` and debuggers look at any result."""


class Result(RunData):
    """What a run gave. In a notebook, it shows as a table and a figure.

    >>> result = agentsim.run(small)
    >>> bool(abs(result.models - result.optimum).max() < 1e-6)
    True
    >>> result.metrics["round"][:3].tolist()
    [1, 2, 3]
    """

    def __repr__(self) -> str:
        rounds, level = self.summary["rounds"], error_db(self.summary)
        return f"Result({self.status}, {rounds} rounds, {level:.1f} dB)"

    def predict(self, rows: UserObject) -> Array:
        """What the agents' mean model gives for each row: a value, or the label of a class.

        - `rows`: raw rows, in any form that `problem.data` takes, with or without their targets.
          Columns are found by name, and an array's are taken in order.

        It works for linear models, for neural networks, and for your cost if that has `predict`.
        A missing value gets the training mean, with a warning.

        >>> heights = np.linspace(150, 200, 40)[:, None]
        >>> problem = {"data": (heights, 0.5 * heights[:, 0] - 15), "batch": "full"}
        >>> agentsim.run(small | {"problem": problem}).predict([[180]]).round(3).tolist()
        [75.0]
        """
        return prediction.predict(self, rows)

    def transform(self, rows: UserObject) -> Array:
        """Raw rows as the model is given them: encoded, filled in and scaled like the training
        rows. Pixels that were bytes go from 0 to 1."""
        form = prediction.form_of(self)
        features = dense(prediction.transformed(form, rows))
        return features / 255 if form.preparation.in_bytes else features

    @property
    def coefficients(self) -> dict[str, float | Array]:
        """Of a linear model, by feature and for the `intercept`, in the data's own units. With
        more than two classes, each is an array with an entry for each class. A text column's
        first level is part of the intercept."""
        try:
            form = prediction.form_of(self)
        except InputError as error:
            raise NoCoefficients(str(error)) from None
        if not form.is_linear:
            raise NoCoefficients("only a built-in linear model has coefficients. Use `models`.")
        return coefficients_of(form, self._mean_model)

    def state_dict(self) -> dict[str, UserObject]:
        """Of a neural network: the agents' mean model, for its `load_state_dict`."""
        if not self._weights:
            raise InputError('only a run with problem.kind = "torch" has one. Use `models`.')
        from agentsim.problems.torch.module import state_dict_of

        if self._expects_scaled_rows():
            log.warn(
                "This module expects standardised rows. Give it `result.transform(rows)`, or use "
                "`result.predict(rows)`."
            )
        return state_dict_of(self._weights)

    def _expects_scaled_rows(self) -> bool:
        if self._form:
            return self._form.preparation.is_standardised
        with suppress(InputError):
            return prediction.form_of(self).preparation.is_standardised
        return bool(self.summary["features"])  # images and rows for each agent have no names

    def plot(
        self,
        y: str | Sequence[str] | None = None,
        *,
        x: str = "round",
        ax: "Axes | None" = None,
        scale: str | None = None,
        paper: Paper = None,
    ) -> "Figure":
        """Draw the run's curves, and return the Matplotlib figure.

        - `y`: one or more columns of `metrics`. By default the error, with its parts.
        - `x`: `"round"`, `"time"`, `"bytes"`, `"bits"`, `"gradients"` or `"exchanges"`.
        - `ax`: your own axes to draw into.
        - `scale`: `"db"`, `"log"` or `"linear"`. By default errors are in decibels.
        - `paper`: draw for print, at the width of a `"column"`, of a `"page"`, or in inches.

        >>> agentsim.run(small).plot("msd", x="bits", scale="log").axes[0].get_xlabel()
        'bits sent'
        """
        with style(paper, users=True):
            return plot_run(self, y, x, ax, scale)

    def _repr_html_(self) -> str:
        return show_run(self)
