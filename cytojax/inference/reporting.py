"""What every fit tells its user: its progress, and estimates with their intervals."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from cytojax.display import Table, Tabular, progress_bar
from cytojax.errors import InputError

FORMAT_VERSION = 1  # of the JSON of fits
SIGMAS = 1.959964  # the half width of a 95% interval, in standard errors
Progress = bool | Callable[[str], None] | None


@dataclass(frozen=True, repr=False)
class Estimate(Tabular):
    """A fitted value and the ends of its 95% confidence interval.

    Where the data set no bound, `low` is 0 or `high` is infinite (null in JSON).

    Examples:
        >>> cj.Estimate(22.0, 20.5, 23.5)
        22.0 (20.5 to 23.5)
    """

    estimate: float
    low: float
    high: float

    def __table__(self) -> Table:
        return Table("{} ({})".format(*cells_of(self)), (), ())

    def to_dict(self) -> dict[str, float | None]:
        """The three numbers by name, with None for any that is not finite."""
        return {name: finite_or_none(value) for name, value in vars(self).items()}


def finite_or_none(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def rounded(value: float, digits: int = 3) -> str:
    """So many significant digits, keeping the zeros that show it."""
    if value == 0 or 10 ** (digits - 1) - 0.05 <= abs(value) < 1e6:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}"


def cells_of(value: Estimate) -> tuple[str, str]:
    """The estimate and its interval as text. A narrow interval gets a further digit."""
    digits = 3 + (value.high - value.low < 0.04 * abs(value.estimate))
    estimate, low, high = (rounded(number, digits) for number in vars(value).values())
    if math.isfinite(value.high):
        return estimate, f"{low} to {high}"
    return estimate, f"above {low}" if value.low > 0 else "unbounded"


@dataclass(frozen=True)
class Reporter:
    """`say` takes a line of text, and `count` how many more units of work are done."""

    say: Callable[[str], None] = lambda line: None
    count: Callable[[int], None] = lambda done: None


@contextlib.contextmanager
def reporter(progress: Progress, unit: str) -> Iterator[Reporter]:
    """For a fit's `progress` argument: a bar if it is True, and lines of text if it is a function."""
    if callable(progress):
        yield Reporter(progress)
        return
    if progress is not None and not isinstance(progress, bool):
        raise InputError("progress: expected True, or a function that takes a line of text, such as print.")
    done, note = 0, ""
    with progress_bar("Fitting", None, unit, show=bool(progress)) as show:

        def update(more: int, line: str = "") -> None:
            nonlocal done, note
            done, note = done + more, line or note
            show(done, note)

        yield Reporter(lambda line: update(0, line), update)
