"""The table that papers print, and the sentences that sum a ranking up."""

from collections.abc import Mapping

import pandas as pd

from harness.analysis.results import SETTING, Results, groups, records
from harness.present import captions
from harness.present.tables import Table, aligned, text

_MODEL = ["neighbours", "zcdp", "delta"]


def _by_model(results: Results) -> list[pd.DataFrame]:
    ranked = results.ranking[results.ranking["rank"].notna()]
    return [rows for _, rows in groups(ranked.assign(zcdp=ranked.rho.notna()), _MODEL)]


def tables(results: Results, names: Mapping[str, str]) -> list[Table]:
    """For each privacy model: a row for each mechanism, and a column for each setting."""
    found = []
    for field in _by_model(results):
        settings = [rows for _, rows in groups(field, SETTING)]
        shared, headings = captions.told_apart(settings)
        order = (
            field.groupby("mechanism", sort=False)["rank"]
            .mean()
            .sort_values(kind="stable")
            .index.tolist()
        )
        converted = captions.converted(field)
        lines = [
            [names[m] + ("†" if m in converted else ""), *["–"] * len(settings)] for m in order
        ]
        bold = set()
        for column, rows in enumerate(settings, start=1):
            for row, shown in zip(records(rows), aligned(rows.score.tolist()), strict=True):
                line = order.index(row["mechanism"])
                lines[line][column] = shown
                if row["rank"] == 1:
                    bold.add((line, column))
        caption = (
            f"{results.view.name}; {shared}{captions.only_delta(field)}."
            f" The best and its ties are bold.{captions.dagger(field)}"
        )
        header = ["mechanism", *(heading or results.view.name for heading in headings)]
        found.append(Table(caption, header, lines, bold=bold))
    return found


def findings(results: Results, names: Mapping[str, str]) -> list[str]:
    found, view, fields = [], results.view, _by_model(results)
    for field in fields[:3]:
        settings = [rows for _, rows in groups(field, SETTING)]
        among = f"Under {captions.models(field)}{captions.only_delta(field)}"
        wins = field.mechanism[field["rank"] == 1].value_counts()
        if field.mechanism.nunique() == 1:
            found.append(f"{among}, only {names[wins.index[0]]} ran.")
        elif len(settings) > 1:
            (first, count), *others = list(wins.items())[:3]
            rest = "".join(f"; {names[name]} in {times}" for name, times in others)
            found.append(
                f"{among}, {names[first]} has the least {view.name}, or ties for it, in {count} of"
                f" {len(settings)} settings{rest}."
            )
        else:
            best, *others = records(field)
            tied = [names[row["mechanism"]] for row in others if row["rank"] == 1]
            found.append(
                f"{among}, {names[best['mechanism']]} has the least {view.name},"
                f" {text(best['score'])}."
            )
            if tied:
                found.append(f"It cannot be told apart from {' or '.join(tied)}.")
            if (behind := others[len(tied) :]) and best["score"]:
                name, ratio = names[behind[0]["mechanism"]], behind[0]["score_ratio"]
                found.append(f"Next is {name}, with {ratio:,.2f} times as much.")
    return found
