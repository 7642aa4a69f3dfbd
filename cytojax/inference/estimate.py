"""A fitted value with its interval."""

import math
from dataclasses import dataclass

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Estimate:
    """A value and the ends of its 95% interval.

    Where the data set no bound, `low` is 0 or `high` is infinite (null in JSON).
    """

    estimate: float
    low: float
    high: float

    def to_dict(self) -> dict[str, float | None]:
        """The three numbers by name, with None for any that is not finite."""
        return {
            "estimate": finite_or_none(self.estimate),
            "low": finite_or_none(self.low),
            "high": finite_or_none(self.high),
        }


def finite_or_none(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
