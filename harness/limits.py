"""Sizes past which a run is refused before anything is allocated."""

from dataclasses import dataclass, fields

from mechanisms.checks import positive
from mechanisms.errors import InputError


@dataclass(frozen=True)
class Limits:
    matrix_entries: float = 2**27
    data_entries: float = 2**28
    file_bytes: float = 2**32
    cells: float = 20_000
    trials: float = 20_000_000

    def __post_init__(self) -> None:
        for field in fields(self):
            positive(f"limits.{field.name}", getattr(self, field.name))

    def check(self, limit: str, size: int, what: str, advice: str) -> None:
        allowed = getattr(self, limit)
        if size > allowed:
            raise InputError(
                f"{what}: {spelled(size)} is over the limit of {spelled(int(allowed))};"
                f" {advice}, or raise limits.{limit}"
            )

    def check_matrix(self, k: int, universe: int, advice: str) -> None:
        shape = f"the query matrix would be {spelled(k)} x {spelled(universe)}"
        memory = f"{spelled(-(-8 * k * universe // 10**9))} GB"
        self.check("matrix_entries", k * universe, f"{shape} ({memory}); its entries", advice)


def spelled(number: int) -> str:
    if number < 10**15:
        return f"{number:,}"
    from decimal import Decimal

    return f"{Decimal(number):.2e}"
