"""A user's file as the readers see it: unpacked, and under the name that the user gave."""

import bz2
import gzip
import lzma
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any

from harness.checked.limits import Limits
from mechanisms.support.errors import InputError

_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
PARQUET = (".parquet", ".pq", ".parq")
PACKED = (".gz", ".bz2", ".xz", ".zip")
_DAMAGED = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_OWN_ZIPS = (".xlsx", ".xlsm", ".npz")
_IN_PANDAS = "in Python, pandas.{}(FILE).to_parquet('table.parquet') converts it"
_UNREAD = {
    (".sav", ".zsav", ".por", b"$FL2", b"$FL3"): ("an SPSS file", _IN_PANDAS.format("read_spss")),
    (".sas7bdat", ".xpt"): ("a SAS file", _IN_PANDAS.format("read_sas")),
    (".feather", ".arrow", b"ARROW1"): ("a Feather file", _IN_PANDAS.format("read_feather")),
    (".json", ".jsonl"): ("JSON", _IN_PANDAS.format("read_json")),
    (".h5", ".hdf5", b"\x89HDF"): ("an HDF5 file", _IN_PANDAS.format("read_hdf")),
    (".rds", ".rda", ".rdata"): ("an R file", "in R, write.csv converts it"),
    (".xls", ".xlsb", ".ods", b"\xd0\xcf\x11\xe0"): ("another kind of workbook", "save it as xlsx"),
    (".pkl", ".pickle"): ("a pickle, which could run code", "save it as CSV or Parquet"),
    (".tar", ".tgz", ".7z", ".rar", ".zst"): ("an archive of another kind", "unpack it first"),
}


class Source:
    def __init__(self, given: Path, limits: Limits, parts: Sequence[Path] = ()) -> None:
        """`parts` are the files to read, if it is a folder."""
        self._given, self._path, self.parts = given, given, parts if given.is_dir() else ()
        self.name, self.suffix = given.name, given.suffix.lower()
        if given.is_dir():
            self.suffix = ".parquet"
        elif opened := self._packed(limits):
            self._unpack(opened, limits)

    def __str__(self) -> str:
        return str(self._given)

    def __fspath__(self) -> str:
        return str(self._path)

    def open(self, mode: str = "r", **options: Any) -> IO[Any]:
        return self._path.open(mode, **options)

    @property
    def magic(self) -> bytes:
        if self._path.is_dir():
            return b""
        with self._path.open("rb") as file:
            return file.read(16)

    def check_format(self) -> None:
        magic = self.magic
        for marks, (kind, advice) in _UNREAD.items():
            if self.suffix in marks or any(magic[: len(mark)] == mark for mark in marks):
                raise InputError(f"{self} is {kind} ({self.suffix}), which is not read; {advice}")

    def _packed(self, limits: Limits) -> Callable[[Path], Any] | None:
        magic = self.magic
        if magic.startswith(b"PK\x03\x04") and zipfile.is_zipfile(self._path):
            with zipfile.ZipFile(self._path) as archive:
                entries = archive.infolist()
            size = sum(entry.file_size for entry in entries)
            limits.check("file_bytes", size, f"the unpacked bytes of {self}", "keep fewer rows")
            names = [entry.filename for entry in entries if not entry.is_dir()]
            if self.suffix in (*_OWN_ZIPS, ".ods", ".xlsb") or "xl/workbook.xml" in names:
                return None
            names = [name for name in names if not Path(name).name.startswith(".")]
            if len(names) != 1:
                raise InputError(
                    f"{self} holds {len(names)} files ({', '.join(names[:6])}); unzip one"
                )
            self.suffix = Path(names[0]).suffix.lower()
            return lambda path: zipfile.ZipFile(path).open(names[0])
        magic = magic.replace(magic[:4], b"BZh9", 1) if magic.startswith(b"BZh") else magic
        opened = next((each for mark, each in _STREAMS.items() if magic.startswith(mark)), None)
        if self.suffix in PACKED and (opened or not magic.startswith(b"PK")):
            self.suffix = Path(self._given.stem).suffix.lower()
            # A browser may unpack a file and keep its name, which would mislead the libraries.
            return opened or partial(Path.open, mode="rb")
        return opened

    def _unpack(self, opened: Callable[[Path], Any], limits: Limits) -> None:
        folder = tempfile.mkdtemp(prefix="jlbench-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._path, what = Path(folder, "unpacked" + self.suffix), f"the unpacked bytes of {self}"
        with self._path.open("wb") as target:
            for block in self._blocks(opened):
                limits.check("file_bytes", target.tell() + len(block), what, "keep fewer rows")
                target.write(block)

    def _blocks(self, opened: Callable[[Path], Any]) -> Any:
        try:
            with opened(self._given) as packed:
                while block := packed.read(1 << 20):
                    yield block
        except _DAMAGED as error:
            raise InputError(f"{self} cannot be unpacked: {error}") from None
