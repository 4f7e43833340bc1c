"""What a run returns, and how it shows itself."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rsqp.core.lazy import lazy

KEEP_ITERATES = 1_000  # the largest n + m at which a sparse method's history holds x and lam
STEP_COLUMNS = ("alpha", "trials", "inner_steps", "inner_stop")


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

    def _rows(self) -> list[tuple[str, object]]:
        def vector(v: Any) -> str:
            return np.array2string(v, precision=6, threshold=8, suppress_small=True)

        stops = Counter(self.history["inner_stop"].tolist())
        ended = ", ".join(f"{count} by {reason}" for reason, count in stops.most_common())
        calls = (self.nfev, self.constr_nfev, self.njev, self.constr_njev, self.nhev)
        limits = []
        if "mu" in self.history and self.history["mu"].any():  # there was a barrier
            rows, bounds = self.active, self.active_bounds
            held = (
                f"constraints {rows.sum()} of {len(rows)}, bounds {bounds.sum()} of {len(bounds)}"
            )
            limits = [("lam_bounds", vector(self.lam_bounds)), ("active", held)]
        return [
            ("status", f"{self.status.name}. {self.message}"),
            ("method", f"{self.method}, inner solver {self.inner}"),
            ("x", vector(self.x)),
            ("lam", vector(self.lam)),
            *limits,
            ("fun", f"{self.fun:.10g}"),
            ("kkt", f"{self.kkt:.2e} (tol {self.tol:.2g})"),
            ("nit", self.nit),
            ("inner_steps", f"{self.inner_steps:,}" + (f" (loops ended: {ended})" * bool(ended))),
            ("calls", "f {}, c {}, grad {}, jac {}, hess {}".format(*calls)),
        ]

    def __repr__(self) -> str:
        return "\n".join(f"{name:>11}: {value}" for name, value in self._rows())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        from rsqp.core import style  # a run that is never shown need not load it

        return style.html_table(["result", self.name], self._rows())

    def plot(self, ax: Any = None, label: str | None = None) -> Any:
        """Draw the KKT residual against the iteration, on `ax` or a new figure; return the axes.

        Hollow markers are iterates that a shortened step reached. Runs that share axes are
        coloured by what differs between them: the method, or else the inner solver.
        """
        import matplotlib.pyplot as plt
        from matplotlib.ticker import MaxNLocator

        from rsqp.core import style

        with style.applied():
            ax = ax or plt.subplots()[1]
            kkt = self.history["kkt"]
            kkt = np.where(kkt > 0, kkt, min(1e-17, kkt[kkt > 0].min(initial=1)))
            short = 1 + np.flatnonzero(self.history["alpha"] < 1)
            style.draw_run(ax, kkt, short, (self.method, self.inner), label)
            ax.axhline(self.tol, color=style.FAINT, linestyle=":")
            ax.set(xlabel="outer iteration $k$", title=self.name)
            ax.set_ylabel(r"KKT residual $\|\nabla\mathcal{L}_k\|$")
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return ax
