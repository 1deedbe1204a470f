"""Finding and decoding a user's file."""

import codecs
import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from harness.checked.limits import Limits
from harness.readers.sources import PARQUET, Source
from mechanisms.support.errors import InputError

WARNING = "Warning: "
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass
class Intake:
    """What reading leaves for the run: each input's hash, and notes for the user."""

    limits: Limits = field(default_factory=Limits)
    hashes: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    domains: list[dict[str, Any]] = field(default_factory=list)  # of each table, as it was used
    shown_as: dict[str, str] = field(default_factory=dict)  # for paths that mean nothing elsewhere

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        self.note(f"{WARNING}{text}")

    def admit(self, key: str, value: object, *, shown_as: str | None = None) -> Source:
        """A file, or a folder of Parquet files."""
        if value is None or value == "":
            raise InputError(f"{key} is required: the path of a file")
        path = Path(str(value)).expanduser()
        shown_as = shown_as or self.shown_as.get(str(value))
        files = self._parts_of(path) if path.is_dir() else [path]
        if not files or not files[0].is_file():
            problem = "is a folder with no Parquet file" if path.is_dir() else "does not exist"
            raise InputError(f"{key}: {path} {problem}")
        if not (size := sum(file.stat().st_size for file in files)):
            raise InputError(f"{key}: {path} is empty")
        self.limits.check("file_bytes", size, f"the bytes of {path}", "keep fewer rows or columns")
        for file in files:
            with file.open("rb") as raw:
                self.hashes[shown_as or str(file)] = hashlib.file_digest(raw, "sha256").hexdigest()
        return Source(path, self.limits, files)

    def _parts_of(self, folder: Path) -> list[Path]:
        """Tools keep their own files under names that start with a dot or an underscore."""
        inside = (path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file())
        files = [path for path in inside if not any(name[0] in "._" for name in path.parts)]
        parts = [path for path in files if path.suffix.lower() in PARQUET]
        if parts and (others := [str(path) for path in files if path not in parts]):
            self.warn(f"{folder}: not read, as not named *.parquet: {', '.join(others[:6])}.")
        return [folder / path for path in parts]


def encoding_of(path: Source, intake: Intake, key: str, declared: str | None) -> str:
    """The encoding that the file marks or the user declares; else UTF-8, else Windows-1252."""
    with path.open("rb") as file:
        head = file.read(4096)
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if declared:
        try:
            return codecs.lookup(str(declared)).name
        except LookupError:
            raise InputError(f"{key}.encoding: unknown encoding {declared!r}") from None
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 8 and min(even, odd) <= max(even, odd) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise InputError(f"{path} is not a text file; save it as CSV, xlsx or Parquet")
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        intake.note(f"{path.name} is not UTF-8, and was read as Windows-1252; see {key}.encoding.")
        return "cp1252"
    return "utf-8"
