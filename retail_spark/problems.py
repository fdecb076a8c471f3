"""The record of all that was set aside, repaired or fell back."""

from typing import NamedTuple

from retail_spark.redact import redact


class Problem(NamedTuple):
    severity: str
    table: str
    key: str
    message: str
    # Units of sale that are in the input and not in the panel, so that the two can be balanced.
    units: float | None = None


class Notes:
    """Problems found in one process."""

    def __init__(self) -> None:
        self.rows: list[Problem] = []

    def info(self, table: str, key: str, message: str, units: float | None = None) -> None:
        self._add(
            Problem(
                severity="info", table=table, key=redact(key), message=redact(message), units=units
            )
        )

    def warn(self, table: str, key: str, message: str, units: float | None = None) -> None:
        self._add(
            Problem(
                severity="warning",
                table=table,
                key=redact(key),
                message=redact(message),
                units=units,
            )
        )

    def _add(self, problem: Problem) -> None:
        if problem.units is not None or problem not in self.rows[-100:]:
            self.rows.append(problem)
