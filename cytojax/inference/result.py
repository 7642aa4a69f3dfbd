"""What a rigidity fit returns, whichever method made it."""

import math
from dataclasses import dataclass
from typing import Any

FORMAT_VERSION = 1
UNITS = {
    "rigidity": "pN µm²",
    "persistence_length": "µm",
    "noise": "µm",
    "length": "µm",
    "drag": "pN s/µm²",
    "exposure": "s",
    "temperature": "K",
}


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
        return {"estimate": finite_or_none(self.estimate), "low": finite_or_none(self.low), "high": finite_or_none(self.high)}


@dataclass(frozen=True)
class FilamentFit:
    """One filament's own estimate, from the `frames` curves of it that were used."""

    name: str
    frames: int
    length: float
    rigidity: Estimate | None
    persistence_length: Estimate

    def to_dict(self) -> dict[str, Any]:
        """The row as plain values."""
        return {
            "name": self.name,
            "frames": int(self.frames),
            "length": finite_or_none(self.length),
            "rigidity": None if self.rigidity is None else self.rigidity.to_dict(),
            "persistence_length": self.persistence_length.to_dict(),
        }


@dataclass(frozen=True)
class ModeSpectrum:
    """Variance of the bending modes against wavenumber, for plotting.

    Wavenumbers are in 1/µm. Variances are in µm³, scaled so that filaments of any length fall on
    1 / (persistence length x wavenumber⁴). `model` is what the fit expects of `measured`, and
    `noise` is the part of `model` that tracking noise makes.
    """

    wavenumber: tuple[float, ...]
    measured: tuple[float, ...]
    error: tuple[float, ...]
    model: tuple[float, ...]
    noise: tuple[float, ...]


@dataclass(frozen=True)
class RigidityFit:
    """The result of `fit_rigidity`.

    Attributes:
        method: "likelihood" or "simulation".
        rigidity: in pN µm², or None when no temperature was given.
        persistence_length: rigidity / kT, in µm.
        noise: standard deviation of the tracking error of one coordinate, in µm.
        drag: transverse drag per length in pN s/µm², or None when the data do not give it.
        exposure: in s, as given or as fitted; None for snapshots when it was not given.
        temperature: in K, as given.
        filaments: each filament's own estimate.
        warnings: reasons to treat the result with care.
        spectrum: the mode spectrum of the data and of the fitted model.
    """

    method: str
    rigidity: Estimate | None
    persistence_length: Estimate
    noise: Estimate
    drag: float | None
    exposure: float | None
    temperature: float | None
    filaments: tuple[FilamentFit, ...]
    warnings: tuple[str, ...]
    spectrum: ModeSpectrum

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON values: None stands for what is unknown or unbounded."""
        return {
            "format_version": FORMAT_VERSION,
            "method": self.method,
            "rigidity": None if self.rigidity is None else self.rigidity.to_dict(),
            "persistence_length": self.persistence_length.to_dict(),
            "noise": self.noise.to_dict(),
            "drag": finite_or_none(self.drag),
            "exposure": finite_or_none(self.exposure),
            "temperature": finite_or_none(self.temperature),
            "filaments": [filament.to_dict() for filament in self.filaments],
            "warnings": list(self.warnings),
            "units": dict(UNITS),
        }


def finite_or_none(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
