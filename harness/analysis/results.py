"""Every table that is derived from a stored run."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from harness.analysis.audits import worst_case
from harness.analysis.complexity import SKIPPED, Search
from harness.analysis.contrasts import Series, contrast
from harness.analysis.intervals import TAIL, Point, by_dataset, worst_of
from harness.analysis.metrics import View
from harness.analysis.theory import Theory
from harness.measure.scoring import ERRORS
from harness.store.runs import LABELS, Run
from mechanisms.support.errors import InputError
from mechanisms.support.privacy import REPLACE

Record = dict[str, Any]
_NAMING = ["sweep", "title", "workload", "k", "universe", "d", "family"]
PROBLEM = [*_NAMING, "log_universe", "neighbours"]
BUDGET = ["epsilon", "rho"]  # A cell has one of them.
SETTING = [*PROBLEM, "n", *BUDGET]
WORST_CASE_FAMILIES = ("hard", "hadamard")  # Each stands for the worst of several datasets.
# `error` is always the l2 error of the averages. `score` is in the view's metric and units.
_ERRORS = ["error", "error_low", "error_high"]
SCORES = ["score", "score_low", "score_high"]
_DIFFERENCES = ["difference", "difference_low", "difference_high"]
_SCORE_DIFFERENCES = [f"score_{name}" for name in _DIFFERENCES]
_MODEL_AND_METRIC = [
    "neighbours",
    "rho",
    "converted_from",
    "error_l1",
    "error_exact",
    "metric",
    "units",
    *SCORES,
]
_SUMMARY = [
    *["workload", "k", "universe", "dataset", "n", "epsilon", "mechanism", "trials", *_ERRORS],
    *["error_rms", "error_linf", "error_frobenius", "delta", "sampler", "ess", "rhat", "choice"],
    *["d", "alpha", "family", "sweep", "title", "log_universe", "virial", "virial_se"],
    *_MODEL_AND_METRIC,
    "answer_from",
]
_AUDITED = ["mechanism", "neighbours", *BUDGET]
_RANKING = [
    *[*_NAMING, "n", "epsilon", "rank", "tied", "mechanism", "guarantee", "delta", "dataset"],
    *[*_ERRORS, "ratio", *_DIFFERENCES, "error_linf", "error_frobenius", "release_seconds"],
    *[
        "choice",
        "audit",
        "log_universe",
        *_MODEL_AND_METRIC,
        "score_ratio",
        *_SCORE_DIFFERENCES,
        "trials",
        "answer_from",
    ],
]


def records(frame: pd.DataFrame) -> list[Record]:
    """Rows as plain values, with None for whatever is missing."""
    values, names = frame.to_numpy(dtype=object, copy=True), list(frame.columns)
    values[pd.isna(values)] = None
    return [
        {
            name: v.item() if isinstance(v, np.generic) else v
            for name, v in zip(names, row, strict=True)
        }
        for row in values
    ]


def groups(frame: pd.DataFrame, keys: list[str]) -> Iterator[tuple[Record, pd.DataFrame]]:
    for _, group in frame.groupby(keys, sort=False, dropna=False):
        first = records(group.head(1))[0]
        yield {key: first[key] for key in keys}, group


def _key(labels: Record, names: Any) -> tuple[Any, ...]:
    return tuple(labels.get(name) for name in names)


def _frame(rows: list[Record], columns: list[str]) -> pd.DataFrame:
    frame = pd.DataFrame(rows, columns=columns)
    return frame.astype({name: kind for name, kind in LABELS.items() if name in columns})


def _check_stored(run: Run, view: View) -> None:
    own = View.of(run.manifest["config"])
    if run.manifest.get("searches") and view.metric != own.metric:
        raise InputError(
            f"its search for n followed metric={own.metric}, so it lacks the cells that"
            f" metric={view.metric} needs; run its command again with that metric"
        )
    missing = run.trials[view.column].isna()
    if (
        missing.all()
        and missing.any()
        and view.metric == "l1"
        and run.manifest["format_version"] < 3
    ):
        raise InputError(
            f"it was stored in format {run.manifest['format_version']}, which has no l1 errors;"
            " run its command again to measure them"
        )
    if missing.any():
        raise InputError(
            f"it has no errors for metric={view.metric} on {run.trials.title[missing].iloc[0]},"
            " as they were never listed, or were merged from an older format; use l2 or rms"
        )


def _guarantee(row: Record) -> str:
    if row["rho"]:
        parts = ["ρ-zCDP"]
    else:
        parts = [f"(ε, δ = {row['delta']:g})" if row["delta"] else "pure ε"]
    if row.get("converted_from"):
        parts.append(f"converted from {row['converted_from']}" if row["rho"] else "converted")
    return ", ".join([*parts, "MCMC"] if row["sampler"] == "mcmc" else parts)


def _under_theorems(labels: Record) -> bool:
    """The paper's bounds are for replacing a row, with a budget in epsilon."""
    return labels["neighbours"] == REPLACE and not labels["rho"]


class Results:
    def __init__(self, run: Run, view: View | None = None) -> None:
        self.run, self.trials = run, run.trials
        self.view = view or View.of(run.manifest["config"])
        _check_stored(run, self.view)
        self._cells = [{**c, "facts": json.loads(c["facts"])} for c in records(run.cells)]
        self._series: dict[tuple[str, str], Series] = {}  # by cell and metric

    def finished(self, kind: str) -> list[Record]:
        return [cell for cell in self._cells if cell["kind"] == kind and cell["status"] == "ok"]

    @cached_property
    def cells(self) -> pd.DataFrame:
        """Each cell's status, and the facts that are single values, such as its timings."""
        scalars = [
            {k: v for k, v in c["facts"].items() if not isinstance(v, list) and k not in LABELS}
            for c in self._cells
        ]
        return pd.concat([self.run.cells.drop(columns="facts"), pd.DataFrame(scalars)], axis=1)

    def theory(self, labels: Record) -> Theory:
        return Theory(labels["k"], self._geometries.get(_key(labels, _NAMING), {}))

    def curves(self, row: Record) -> Theory:
        """The theory to draw beside this cell's scores, which is empty where none applies."""
        if _under_theorems(row) and self.view.metric == "l2":
            return self.theory(row)
        return Theory(row["k"], {})

    def certified_bound(self, row: Record) -> float:
        """On the l2 error of the averages; NaN where there is none."""
        if not _under_theorems(row):
            return math.nan
        return self.theory(row).lower_bound(row["n"], row["epsilon"])

    @cached_property
    def _geometries(self) -> dict[tuple[Any, ...], Record]:
        return {_key(cell, _NAMING): cell["facts"] for cell in self.finished("geometry")}

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each dataset of each cell, and a `worst` row where there are several."""
        return _frame([*self._rows[0], *self._exact_rows], _SUMMARY)

    @cached_property
    def exact(self) -> pd.DataFrame:
        """A row for each cell that has a closed form in place of trials."""
        return _frame(self._exact_rows, _SUMMARY)

    @property
    def _exact_rows(self) -> list[Record]:
        return [{**c, **c["facts"], **vars(self.view), "trials": 0} for c in self.finished("exact")]

    @cached_property
    def headlines(self) -> pd.DataFrame:
        """One row for each cell, at its worst dataset, which `dataset` names."""
        return _frame(
            self._rows[1],
            [*_SUMMARY, "cell", "release_seconds", "build_seconds"],
        )

    @cached_property
    def _rows(self) -> tuple[list[Record], list[Record]]:
        columns = {c: self.trials[c].to_numpy() for c in ("dataset", "block", *ERRORS)}
        places = self.trials.groupby("cell", sort=False).indices
        summary, headlines = [], []
        for cell in self.finished("trials"):
            trials = {name: values[places[cell["cell"]]] for name, values in columns.items()}
            rows, worst = self._by_dataset(cell, trials)
            summary += [*rows, {**worst, "dataset": "worst"}] if len(rows) > 1 else rows
            headlines.append(worst)
        return summary, headlines

    def _by_dataset(self, cell: Record, trials: Record) -> tuple[list[Record], Record]:
        """A row for each dataset, and one that has each error at its own worst dataset."""
        pairing = cell["facts"].get("pairing", "")  # Only a merged run has several.
        for metric in {"l2", self.view.metric}:
            names, values, blocks = by_dataset(trials, View(metric))
            correlated = cell["facts"]["sampler"] == "mcmc"
            self._series[cell["cell"], metric] = Series(values, blocks, correlated, pairing)
        errors, scores = (self._series[cell["cell"], m] for m in ("l2", self.view.metric))

        def intervals(error: Point, score: Point) -> Record:
            shown = [self.view.factor(cell["n"]) * value for value in score]
            return dict(zip([*_ERRORS, *SCORES], [*error, *shown], strict=True))

        means = {c: trials[c].reshape(len(names), -1).mean(axis=1) for c in ERRORS[1:]}
        rows = []
        for place, name in enumerate(names):
            row = {**cell, **cell["facts"], **vars(self.view), "dataset": name}
            row |= intervals(errors.estimates[place].positive(), scores.estimates[place].positive())
            row |= {column: float(mean[place]) for column, mean in means.items()}
            row |= {
                "trials": len(blocks),
                "error_rms": math.sqrt(np.mean(errors.errors[place] ** 2)),
            }
            if cell["workload"] in ("second_moments", "covariance"):
                row["error_frobenius"] = row["error"] * cell["d"]
            rows.append(row)
        worst = {
            **max(rows, key=lambda row: row["error"]),
            **intervals(worst_of(errors.estimates), worst_of(scores.estimates)),
            **{column: float(mean.max()) for column, mean in means.items()},
            "dataset": max(rows, key=lambda row: row["score"])["dataset"],
        }
        return rows, worst

    def contrast(
        self,
        rows: Sequence[Record],
        weights: Iterable[float],
        tail: float = TAIL,
        metric: str = "l2",
    ) -> Point:
        """A weighted sum of the errors of the averages in rows of `headlines`, paired by trial."""
        return contrast([self._series[row["cell"], metric] for row in rows], list(weights), tail)

    def score_difference(self, first: Record, second: Record) -> Point:
        factor = self.view.factor(first["n"])
        return self.contrast([first, second], [factor, -factor], metric=self.view.metric)

    @cached_property
    def audit(self) -> pd.DataFrame:
        """For each mechanism, the case whose bound on the budget is highest against its claim."""
        rows = []
        for labels, group in groups(self.cells[self.cells.kind == "audit"], _AUDITED):
            done = records(group[group.status == "ok"])
            broken = group[group.status.isin(["failed", "pending"])]
            row = {**labels, "verdict": "pass" if done else "skipped"}
            if done:
                row |= worst_case(done)
            if row["verdict"] != "violation" and len(broken):
                row |= {"verdict": "error", "case": broken.workload.iloc[0]}
            rows.append(row)
        columns = ["mechanism", "epsilon", "epsilon_lower", "verdict", "epsilon_claimed", "delta"]
        columns += ["case", "event", "samples", "epsilon_lower_halved", "catches_halved_noise"]
        columns += ["neighbours", "rho", "rho_lower", "rho_claimed", "rho_lower_halved", "tested"]
        return _frame(rows, columns)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """By score. Within each setting, pure and approximate mechanisms are ranked apart.

        A mechanism shares the rank of the one that leads its group while their paired difference
        has 0 in its interval. One that failed its audit at any budget gets no rank.
        """
        audited = records(self.audit)
        verdicts = {_key(row, _AUDITED): row["verdict"] for row in audited}
        violators = {_key(r, _AUDITED[:2]) for r in audited if r["verdict"] == "violation"}
        contests: dict[tuple[Any, ...], list[Record]] = {}
        for row in self._rows[1]:
            violates = _key(row, _AUDITED[:2]) in violators
            audit = "violation" if violates else verdicts.get(_key(row, _AUDITED))
            row = {**row, "audit": audit, "guarantee": _guarantee(row)}
            contests.setdefault(_key(row, [*SETTING, "alpha"]), []).append(row)
        rows = []
        for contest in contests.values():
            contest.sort(key=lambda row: (row["score"], row["mechanism"]))
            valid = [row for row in contest if row["audit"] != "violation"]
            for delta in sorted({row["delta"] for row in valid}):
                rows += self._ranked([row for row in valid if row["delta"] == delta])
            rows += [{**row, "tied": False} for row in contest if row["audit"] == "violation"]
        return _frame(rows, _RANKING).astype({"rank": "Int64"})

    def _ranked(self, rows: list[Record]) -> list[Record]:
        best = leader = rows[0]
        for place, row in enumerate(rows, start=1):
            # Projection that changes nothing still differs from plain noise by rounding.
            apart = self.score_difference(row, leader)[1] > 1e-9 * row["score"]
            row["tied"] = place > 1 and not apart
            if row["tied"]:
                row["rank"], leader["tied"] = leader["rank"], True
            else:
                row["rank"], leader = place, row
            for ratio, value in (("ratio", "error"), ("score_ratio", "score")):
                row[ratio] = row[value] / best[value] if best[value] else math.nan
            row.update(zip(_DIFFERENCES, self.contrast([row, best], [1, -1]), strict=True))
            row.update(zip(_SCORE_DIFFERENCES, self.score_difference(row, best), strict=True))
        return rows

    @cached_property
    def complexity(self) -> pd.DataFrame:
        measured = {row["cell"]: row for row in self._rows[1]}
        index: dict[tuple[str, ...], dict[tuple[Any, ...], Record]] = {}
        rows = []
        for stored in self.run.manifest["searches"]:
            search = Search(**stored)
            seen = {"status": "pending", "delta": search.labels.get("delta")}
            if (names := (*search.labels, "n")) not in index:
                index[names] = {_key(c, names): c for c in self._cells if c["kind"] == "trials"}

            def point(n: int, labels: Record = search.labels, seen: Record = seen) -> Point | None:
                cell = index[(*labels, "n")].get((*labels.values(), n), {})
                if cell.get("cell") not in measured:
                    seen["status"] = cell.get("status", "pending")
                    return SKIPPED if seen["status"] == "skipped" else None
                row = measured[cell["cell"]]
                seen |= {"delta": row["delta"], "converted_from": row.get("converted_from")}
                middle, low, high = (row[name] / self.view.factor(n) for name in SCORES)
                return middle, low, high

            solved = search.solve(point)
            logs = {"log_universe": self.theory(search.labels).facts.get("log_universe")}
            logs |= {"neighbours": REPLACE, "metric": self.view.metric}  # Older labels lack them.
            rows.append({**logs, **search.labels, "alpha": search.alpha, **seen, **(solved or {})})
        columns = ["workload", "k", "universe", "epsilon", "alpha", "mechanism", "n_star", "n_low"]
        columns += ["n_high", "status", "delta", "d", "family", "sweep", "title", "log_universe"]
        columns += ["neighbours", "rho", "converted_from", "metric"]
        return _frame(rows, columns).astype(
            {"n_star": "Int64", "n_low": "Int64", "n_high": "float64"}
        )

    def poorly_mixed(self) -> pd.DataFrame:
        rows = self.headlines
        return rows[(rows.ess.astype(float) < 0.2 * rows.trials) | (rows.rhat.astype(float) > 1.2)]

    def off_radius(self) -> pd.DataFrame:
        """Cells whose smoothed noise is too large or too small, by four standard errors."""
        rows = self.headlines
        return rows[(rows.virial.astype(float) - 1).abs() > 4 * rows.virial_se.astype(float)]

    def understated(self) -> list[Record]:
        """Cells whose hard datasets are provably not the worst: they beat the certified bound."""
        return [
            row
            for row in self._rows[1]
            if row["family"] == "hard"
            and not row["delta"]
            and (row["error_high"] or 0) < self.certified_bound(row)
        ]
