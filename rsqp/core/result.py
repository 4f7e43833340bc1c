"""What a run returns, and how it shows itself."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rsqp.core import flops
from rsqp.core.lazy import lazy

KEEP_ITERATES = 1_000  # the largest n + m at which a sparse method's history holds x and lam
STEP_COLUMNS = ("alpha", "trials", "inner_steps", "inner_stop", *flops.COLUMNS)


class History(Mapping[str, Any]):
    """Arrays by name. Those about iterates have nit + 1 entries, those about steps nit."""

    def __init__(
        self, iterates: list[dict[str, Any]], steps: list[dict[str, Any]], columns: tuple[str, ...]
    ) -> None:
        self._iterates, self._steps, self._columns = iterates, steps, columns

    @lazy
    def _rows(self) -> dict[str, list[dict[str, Any]]]:
        names = [*STEP_COLUMNS, *self._columns, *(name for step in self._steps for name in step)]
        rows = dict.fromkeys(self._iterates[0], self._iterates)
        return rows | {name: self._steps for name in names if name not in rows}

    def __getitem__(self, name: str) -> Any:
        return np.array([row.get(name, np.nan) for row in self._rows[name]])

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"History({', '.join(self)})"


class Result(OptimizeResult):  # type: ignore[misc]
    """A SciPy OptimizeResult that shows itself in a notebook and plots itself."""

    def __repr__(self) -> str:
        from rsqp.core import display  # a run that is never shown need not load it

        return "\n".join(f"{name:>11}: {value}" for name, value in display.rows(self))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        from rsqp.core import display, style

        return style.html_table(["result", self.name], display.rows(self))

    def plot(
        self, ax: Any = None, label: str | None = None, against: str = "nit", **line: Any
    ) -> Any:
        """Draw the KKT residual along the run.

        Hollow markers are iterates that a shortened step reached, and the dotted line is the
        tolerance. Runs that share axes are coloured by what differs between them: the method, or
        else the inner solver.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        label : str, optional
            The run's name in the legend.
        against : {"nit", "flops", "all_flops"}
            The horizontal axis: outer iterations, the inner solver's operations, or those with
            `test_flops` and `outer_flops` added. Operations have a logarithmic axis, on which the
            start cannot be drawn.
        **line
            Matplotlib's properties for this run's line, such as `color` and `marker`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from rsqp.core import display

        return display.plot(self, ax, against, line | ({"label": label} if label else {}))
