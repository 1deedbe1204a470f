"""A table's declared domain: from JSON or YAML, a data dictionary of NIST's, or Python."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import yaml

from harness.readers.domains import Bins, Categories, Codes, Column, Undeclared
from harness.readers.numbers import parse
from harness.readers.sources import Source
from harness.readers.text import Intake, encoding_of
from mechanisms.data import domain
from mechanisms.data.domain import EDGES, categories_of, plain
from mechanisms.support.errors import InputError

_REMARKS = {"description", "details", "link"}
_MOST_WHOLE_NUMBERS, _BINS = 1000, 100  # of a dictionary's range


def read_domain(path: Source, intake: Intake) -> dict[str, Column]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        names = [name for name, _ in pairs]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"{path}: column {name!r} is declared twice")
        return dict(pairs)

    def from_yaml(node: Any, key: str = "", listed: bool = False) -> Any:
        """YAML's own rules would turn labels such as no, 010 and 1:30 into other values."""
        if isinstance(node, yaml.MappingNode):
            return unique([(str(k.value), from_yaml(v, str(k.value))) for k, v in node.value])
        if isinstance(node, yaml.SequenceNode):
            return [from_yaml(each, key, listed=True) for each in node.value]
        text = "" if node is None else node.value
        if node is None or node.style or (listed and key not in EDGES):
            return int(text) if not getattr(node, "style", 1) and _is_whole(text) else text
        words = {"true": True, "false": False, ".inf": np.inf, "-.inf": -np.inf}
        number = int(text) if _is_whole(text) else parse(text, ".")
        return words.get(text.lower(), text if number is None else number)

    kind = "YAML" if path.suffix in (".yaml", ".yml") else "JSON"
    try:
        with path.open(encoding=encoding_of(path, intake, "dataset", None)) as file:
            if kind == "YAML":
                declared = from_yaml(yaml.compose(file, yaml.BaseLoader))
            else:
                declared = json.load(file, object_pairs_hook=unique)
    except (json.JSONDecodeError, yaml.YAMLError, UnicodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid {kind}: {error}") from None
    return domain_of(declared, str(path))


def _is_whole(text: str) -> bool:
    return bool(re.fullmatch(r"0|-?[1-9]\d{0,14}", text))


def domain_of(declared: Any, path: str) -> dict[str, Column]:
    if not isinstance(declared, Mapping) or not declared:
        raise InputError(f'{path} must map columns to domains, as in {{"sex": 2}}')
    return {
        str(name): _column(plain(value), f"{path}, column {name!r}")
        for name, value in declared.items()
    }


def _column(value: Any, where: str) -> Column:
    try:
        return _declared(value, where)
    except InputError as problem:
        return Undeclared(str(problem))


def _declared(value: Any, where: str) -> Column:
    if isinstance(value, dict) and isinstance(value.get("missing"), bool):
        column = _declared({key: inner for key, inner in value.items() if key != "missing"}, where)
        column.missing = value["missing"]
        return column
    if isinstance(value, dict) and value and value.keys() <= {"values", *_REMARKS}:
        return _described(value.get("values"), where)
    return reader_of(domain.Column.declared("", value, where))


def reader_of(column: domain.Column) -> Column:
    """What turns a file's cells into this column's codes."""
    found: Column = Categories(column.categories)
    if column.edges:
        found = Bins(column.edges, column.categories)
    elif column.codes:
        found = Codes(column.codes)
    found.missing = column.missing or None
    return found


def _described(values: Any, where: str) -> Column:
    """A dictionary's entry maps each code to its meaning, and may give a range as min and max."""
    if not isinstance(values, dict):
        return Undeclared() if values is None else Categories(categories_of(values, where))
    low, high = values.get("min"), values.get("max")
    if not (isinstance(low, int | float) and isinstance(high, int | float)):
        return Categories(categories_of(list(values), where))
    if not -np.inf < low < high < np.inf:
        raise InputError(f"{where}: min must be below max")
    # A code comes with its meaning. A word that comes with a number is a setting, as min is.
    codes = [
        str(k) for k, v in values.items() if _is_whole(str(k)) or not isinstance(v, int | float)
    ]
    numbers = sorted(map(int, filter(_is_whole, codes)))
    texts = [code for code in codes if not _is_whole(code)]
    if low % 1 == high % 1 == 0 and high - low < _MOST_WHOLE_NUMBERS:
        return Categories([*sorted({*numbers, *range(int(low), int(high) + 1)}), *texts])
    edges = [n for n in numbers if n < low] + np.linspace(low, high, _BINS + 1).round(9).tolist()
    return Bins(edges, [*(n for n in numbers if n > high), *texts])
