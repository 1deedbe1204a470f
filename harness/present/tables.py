"""Tables of text, and their Markdown, LaTeX and terminal forms."""

import html
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from rich import box
from rich.table import Table as TerminalTable
from rich.text import Text

from harness.present import escaping


@dataclass(frozen=True)
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    @staticmethod
    def of(caption: str, rows: Sequence[dict[str, Any]]) -> "Table":
        """Columns that are empty throughout are left out."""
        shown = [{name: text(value) for name, value in row.items()} for row in rows]
        names = dict.fromkeys(name for row in shown for name in row)
        header = [name for name in names if any(row.get(name) for row in shown)]
        return Table(caption, header, [[row.get(name, "") for name in header] for row in shown])

    def markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        body = "\n".join(f"| {' | '.join(map(escaping.markdown, line))} |" for line in lines)
        return f"**{escaping.markdown(self.caption)}**\n\n{body}\n"

    def latex(self) -> str:
        """A bare tabular, so that it can be pasted into any float. It needs booktabs."""
        header, *rows = (
            " & ".join(map(escaping.latex, line)) + r" \\" for line in [self.header, *self.rows]
        )
        opening = rf"\begin{{tabular}}{{{'l' * max(1, len(self.header))}}}"
        lines = [f"% {escaping.latex(self.caption)}", opening, r"\toprule", header, r"\midrule"]
        return "\n".join([*lines, *rows, r"\bottomrule", r"\end{tabular}", ""])

    def plain(self) -> str:
        body = pd.DataFrame(self.rows, columns=self.header).to_string(index=False)
        return f"{self.caption}\n{body}\n"

    def html(self) -> str:
        body = pd.DataFrame(self.rows, columns=self.header).to_html(index=False, border=0)
        return f"<p><b>{html.escape(self.caption)}</b></p>{body}"

    def terminal(self, hidden: Collection[str] = ()) -> TerminalTable:
        kept = [index for index, name in enumerate(self.header) if name not in hidden]
        table = TerminalTable(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for index in kept:
            table.add_column(Text(self.header[index]), overflow="fold")
        for row in self.rows:
            table.add_row(*(Text(escaping.one_line(row[index])) for index in kept))
        return table


def text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if value is None or pd.isna(value):
        return ""
    if math.isinf(value):
        return "∞"
    if isinstance(value, float) and not 1000 <= abs(value) < 1e12:
        return f"{value:.3g}"
    return f"{value:,.0f}"


def interval(low: Any, high: Any) -> str:
    return f"[{text(low)}, {text(high)}]" if text(low) and text(high) else ""


def csv(frame: pd.DataFrame) -> bytes:
    words = [column for column in frame if not pd.api.types.is_numeric_dtype(frame[column])]
    safe = frame.assign(**{c: frame[c].astype(object).map(escaping.spreadsheet) for c in words})
    return str(safe.to_csv(index=False, lineterminator="\n")).encode()
