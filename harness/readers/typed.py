"""Tables whose columns have types: Parquet, Stata and DataFrames. Only chosen columns are read."""

import os
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from harness.checked.limits import Limits
from harness.readers.order import folded
from harness.readers.sources import Source
from mechanisms.support.errors import InputError


class Typed:
    """`orders` fills with the columns that declare an order, as they are read.

    `numbers` has the number behind each of Stata's value labels, by column.
    """

    def __init__(self, source: Source | pd.DataFrame, limits: Limits, *, keep_index: bool) -> None:
        self._source, self._limits, self.orders = source, limits, dict[int, list[str]]()
        self.shown = "the DataFrame" if isinstance(source, pd.DataFrame) else str(source)
        self.numbers: dict[int, dict[str, str]] = {}
        with self._reading():
            if isinstance(source, pd.DataFrame):
                self._source = source.reset_index() if any(source.index.names) else source
                self.names = list(map(str, self._source.columns))
            elif source.suffix == ".dta":
                with pd.read_stata(os.fspath(source), iterator=True) as reader:
                    self.names, sets = list(reader.variable_labels()), reader.value_labels()
                    # pandas has no public record of which set of labels each column takes.
                    for position, name in enumerate(getattr(reader, "_lbllist", self.names)):
                        if name in sets:
                            self.numbers[position] = _by_label(sets[name])
            else:
                self._parquet = _parquet(source)
                schema = self._parquet.schema
                described = schema.pandas_metadata or {}
                index = described.get("index_columns", [])
                self.names = [
                    name
                    for name in schema.names
                    if name not in index or (keep_index and not name.startswith("__index_level_"))
                ]
                # Of a column of numbers, Parquet keeps only this mark, and not their order.
                for each in described.get("columns", ()):
                    if (each.get("metadata") or {}).get("ordered") and each["name"] in self.names:
                        self.orders[self.names.index(each["name"])] = []

    def texts(self, positions: Sequence[int], *, widen: bool) -> Iterator[list[pa.DictionaryArray]]:
        """Batches of these columns, spelled as in a CSV file.

        A float32 is spelled as briefly as it can be, or with `widen` as its exact value.
        """
        size = 0
        with self._reading():
            for batch in self._batches(positions):
                size += sum(column.nbytes for column in batch)
                what = f"the unpacked bytes of {self.shown}"
                self._limits.check("file_bytes", size, what, "keep fewer rows or columns")
                yield [self._spelled(*pair, widen) for pair in zip(positions, batch, strict=True)]

    def _batches(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        source, names = self._source, [self.names[position] for position in positions]
        if isinstance(source, pd.DataFrame):
            yield [_array(source.iloc[:, position]) for position in positions]
        elif source.suffix == ".dta":
            frame = pd.read_stata(os.fspath(source), columns=names, convert_categoricals=False)
            pairs = zip(names, map(self.numbers.get, positions), strict=True)
            yield [
                _array(_labelled(frame[name], own) if own else frame[name]) for name, own in pairs
            ]
        else:
            rows = max(1, 2**20 // len(names))
            for batch in self._parquet.to_batches(
                columns=names, batch_size=rows, use_threads=False
            ):
                yield batch.columns

    def _spelled(self, position: int, column: pa.Array, widen: bool) -> pa.DictionaryArray:
        if getattr(column.type, "extension_name", "") in ("pandas.period", "pandas.interval"):
            column = _array(pd.Series(column.to_pandas()).astype("category"))
        if pa.types.is_nested(column.type):
            raise InputError(
                f"{self.shown}, column {self.names[position]!r}: its cells are {column.type}, not"
                " single values; leave it out of dataset.columns"
            )
        if pa.types.is_floating(column.type):
            wide = widen or pa.types.is_float64(column.type)
            column = column.cast(pa.float64() if wide else pa.float32())
            column = pc.if_else(pc.is_nan(column), None, column)
        ordered = pa.types.is_dictionary(column.type) and column.type.ordered
        column = (
            column.cast(pa.string()) if pa.types.is_null(column.type) else column
        ).dictionary_encode()
        texts = column.dictionary.cast(pa.string())
        if pa.types.is_timestamp(column.dictionary.type):
            texts = pc.replace_substring_regex(texts, r"( 00:00:00)?(\.0+)?$", "")
        if ordered:
            known = self.orders.setdefault(position, [])
            known += [text for text in texts.to_pylist() if text not in known]
        indices = pc.fill_null(column.indices.cast(pa.int64()), len(texts))
        return pa.DictionaryArray.from_arrays(indices, pa.concat_arrays([texts, pa.array([""])]))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # The libraries raise many types for a damaged file.
            raise InputError(f"{self.shown} is not a readable table: {error}") from None


def _parquet(source: Source) -> Any:
    """A folder's name for a part, such as zip=038, is text. Arrow would take it for a number."""
    from pyarrow import dataset, parquet

    pd.io.parquet.get_engine("pyarrow")  # It teaches Arrow pandas' periods and intervals.
    if not source.parts:
        return dataset.dataset(os.fspath(source))
    folders = source.parts[0].relative_to(source).parts[:-1]
    keys = [name.partition("=")[0] for name in folders if "=" in name]
    own = parquet.read_schema(source.parts[0]).names
    texts = pa.schema([(key, pa.string()) for key in keys if key not in own])
    by_folder = dataset.partitioning(texts, flavor="hive")
    files = list(map(str, source.parts))
    return dataset.dataset(files, partitioning=by_folder, partition_base_dir=os.fspath(source))


def _by_label(labels: Mapping[Any, str]) -> dict[str, str]:
    """A label that several numbers share is followed by each one's number."""
    uses = Counter(map(folded, labels.values()))
    return {
        label if uses[folded(label)] == 1 else f"{label} ({number})": str(number)
        for number, label in labels.items()
    }


def _labelled(column: Any, numbers: Mapping[str, str]) -> Any:
    labels = {float(number): label for label, number in numbers.items()}
    ordered = column.astype(pd.CategoricalDtype(ordered=True))
    return ordered.cat.rename_categories(
        lambda value: labels.get(value, str(value).removesuffix(".0"))
    )


def _array(column: Any) -> pa.Array:
    if isinstance(column.dtype, pd.CategoricalDtype):
        names = pa.array(list(map(str, column.cat.categories)), pa.string())
        codes = pa.array(column.cat.codes.to_numpy(), mask=column.isna().to_numpy())
        return pa.DictionaryArray.from_arrays(codes, names, ordered=bool(column.cat.ordered))
    try:
        array = pa.array(column, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError):  # Numbers and text in one column.
        return pa.array(column.map(str, na_action="ignore"), pa.string(), from_pandas=True)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
