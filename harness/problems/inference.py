"""A table's domain, taken from its own values where the user declares none."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from harness.problems.choices import Scope
from harness.readers.domains import Categories, Column, is_padded
from harness.readers.numbers import is_number
from harness.readers.order import Order, folded, order_of
from harness.readers.tables import Records
from harness.readers.workbooks import BROKEN
from mechanisms.support.errors import InputError

_FEW_TEXTS = 3


def infer_domain(
    table: Records, missing: str, scope: Scope, only: Sequence[int] = ()
) -> list[tuple[Column, Order]]:
    """Of all the chosen columns, or of `only` those at these places among them."""
    places = only or range(len(table.names))
    names, found = [table.names[place] for place in places], []
    seen = table.spellings(places)
    scope.note(
        f"The domain{' of ' + ', '.join(names) if only else ''} was inferred from the data. This"
        " step is NOT PRIVATE: which values occur is revealed. Declare it with dataset.domain."
    )
    for place, name, cells in zip(places, names, seen, strict=True):
        if cells == {""} and missing == "error":
            raise InputError(
                f"{table.where}: column {name!r} holds no value; leave it out of dataset.columns,"
                " or set dataset.missing=category"
            )
        values, order = _in_order(table, place, cells, scope)
        if text := _stray_text(values, order):
            scope.warn(
                f"Column {name!r}: {text!r} is read as a category; see dataset.missing_values."
            )
        column = Categories(values)
        column.missing = "" in cells if missing == "category" else None
        found.append((column, order))
    return list(found)


def _in_order(table: Records, place: int, cells: set[str], scope: Scope) -> tuple[list[Any], Order]:
    if declared := table.own_order(place):
        return declared, Order(list(range(len(declared))), "as the file orders it")
    spellings, merged = sorted(cell for cell in cells if cell[:1] > BROKEN), dict[Any, Any]()
    for text in spellings:
        number = None if is_padded(text) else table.numbers.maybe(text)
        if number is None or text.isalpha():
            merged.setdefault(folded(text) if number is None else number, text)
        else:
            merged.setdefault(number, int(number) if number % 1 == 0 else number)
    values = list(merged.values())
    if len(values) < len(spellings):
        scope.note(
            f"Column {table.names[place]!r}: {len(spellings)} spellings that differ only in case,"
            f" spacing or number format were merged into {len(values)} values."
        )
    # Its numbers have been read, by the file's own decimal mark, so no dot is in doubt.
    order = order_of([f"{v:.17e}" if isinstance(v, float) else str(v) for v in values])
    if declared is not None:
        order = replace(order, doubt="Parquet marks it as ordered, but keeps no order of numbers")
    return [values[at] for at in order.places], order


def _stray_text(values: list[Any], order: Order) -> str:
    """One of a few texts among numbers, unless all are bands; or a bare ? among texts."""
    texts = [value for value in values if isinstance(value, str) and not is_number(value)]
    numbers = len(values) - len(texts)
    if order.doubt and numbers and 0 < len(texts) <= max(_FEW_TEXTS, numbers):
        return min(texts, key=lambda text: bool(re.search(r"\d", text)))
    return "?" if "?" in texts else ""
