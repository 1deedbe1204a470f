"""Error against whatever a sweep varied: n, a budget, k or |X|."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from harness.analysis.results import SETTING, Record, Results, groups, records
from harness.analysis.theory import Curve
from harness.present import captions, figures, style
from harness.present.escaping import figure_text
from harness.present.settings import AXES
from harness.present.style import ShownFigure
from mechanisms.support.arrays import Floats
from mechanisms.support.errors import InputError

_SIZES = ["k", "universe", "log_universe", "d"]


def x_axis(frame: pd.DataFrame, asked: str | None) -> str | None:
    """The one that was asked for, or else the one with the most values. None, if all have one."""
    if asked and len(frame) and frame[asked].isna().all():
        raise InputError(f"figure.x is {asked}, but this run has no value of that")
    if asked or frame.empty:
        return asked
    counts = {x: frame.groupby(_fixed(frame, x), dropna=False)[x].nunique().max() for x in AXES}
    most = max(counts, key=counts.__getitem__)
    return most if counts[most] > 1 else None


def panels_of(frame: pd.DataFrame, x: str) -> list[pd.DataFrame]:
    frame = frame[frame[x].notna()]
    keys = _fixed(frame, x)
    if x in _SIZES and all(rows[x].nunique() == 1 for _, rows in groups(frame, keys)):
        unnamed = [key for key in _fixed(frame, x, ["workload", "family"]) if key != "title"]
        # Workloads of different names join only if each has a size of its own.
        if not frame.duplicated([*unnamed, x, "mechanism", "delta"]).any():
            keys = unnamed
    return [rows for _, rows in groups(frame, keys)]


def _fixed(frame: pd.DataFrame, x: str, kind: list[str] | None = None) -> list[str]:
    """What one panel holds fixed: all but x, and the sizes that follow from it."""
    moving = {x}
    if x in _SIZES:
        by_x = frame.groupby([*(kind or ["title"]), x], dropna=False)
        moving |= {size for size in _SIZES if by_x[size].nunique().max() <= 1}
    return [key for key in SETTING if key not in moving]


def errors_figure(
    results: Results, frame: pd.DataFrame, x: str, *, own: bool = False
) -> ShownFigure:
    """A row of panels, with one legend. With `own`, Theorem 2 and the lower bound are drawn too."""
    panels = panels_of(frame, x)
    shared, apart = captions.told_apart(panels, x)
    columns = len(panels) if len(panels) <= 4 else 3
    figure, grid = style.panels(
        len(panels), f"{shared}{captions.only_delta(frame)}", columns=columns
    )
    for axes, rows, title in zip(grid, panels, apart, strict=True):
        figures.mechanism_bands(axes, rows[rows.score > 0], x, marked=frame.delta.nunique() > 1)
        _theory(axes, results, records(rows.drop_duplicates(x).sort_values(x)), x, own)
        style.log_axes(axes, AXES[x], figures.error_label(results.view))
        axes.set_title(style.wrapped(figure_text(title)), fontsize=10)
    first = records(frame.head(1))[0]
    theory = figures.theory_note(results.curves(first), " Each is solved for the error α.")
    notes = captions.dagger(frame) + theory + figures.worst_note(first)
    return style.finish(figure, f"Bands are 95% intervals.{notes}")


def _theory(axes: Axes, results: Results, rows: list[Record], x: str, own: bool) -> None:
    places, factor = np.array([row[x] for row in rows], dtype=float), results.view.factor

    def height(curve: Curve, grid: Floats) -> Floats:
        """Each row has its own curve of that name, and between rows it is a power of x."""
        heights = [
            factor(row["n"]) * each.error(row["n"], row["epsilon"])
            for row in rows
            for each in (*results.curves(row).worst_case(), *results.curves(row).own())
            if each.name == curve.name
        ]
        if len(heights) < len(rows):
            return np.full(len(grid), np.nan)
        found: Floats = np.exp(np.interp(np.log(grid), np.log(places), np.log(heights)))
        return found

    figures.theory_lines(axes, results.curves(rows[0]), places, height, own)
    if own and results.curves(rows[0]).facts:
        bounds = [factor(row["n"]) * results.certified_bound(row) for row in rows]
        if max(bounds) > 0:
            axes.plot(
                places, bounds, color="#000000", lw=1.6, marker="_", label="certified lower bound"
            )
