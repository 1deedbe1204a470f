"""Scripts for other people's libraries. Each runs in its own environment, and is never imported."""

from pathlib import Path
from typing import Any, NamedTuple


class Library(NamedTuple):
    title: str
    file: str
    options: dict[str, Any]

    @property
    def path(self) -> Path:
        return Path(__file__).with_name(self.file)


LIBRARIES = {
    "dpmm_mst": Library("dpmm's MST", "run_dpmm.py", {"model": "mst"}),
    "dpmm_aim": Library("dpmm's AIM", "run_dpmm.py", {"model": "aim"}),
    "dpmm_privbayes": Library("dpmm's PrivBayes", "run_dpmm.py", {"model": "privbayes"}),
    "smartnoise_mst": Library("SmartNoise's MST", "run_smartnoise.py", {}),
    "datasynthesizer": Library("DataSynthesizer", "run_datasynthesizer.py", {}),
}
