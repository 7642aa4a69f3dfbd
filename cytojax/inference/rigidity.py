"""Fit the rigidity of traced filaments: the one entry point for every method."""

import math
import numbers
import warnings
from collections.abc import Callable

from cytojax.errors import CytojaxWarning, InputError
from cytojax.inference.by_likelihood import fit_by_likelihood
from cytojax.inference.prepare import Prepared, prepare
from cytojax.inference.report import BOLTZMANN, assemble
from cytojax.inference.result import RigidityFit
from cytojax.inference.simulated import fit_by_simulation
from cytojax.objects.part import whole_number
from cytojax.traces.traces import Traces
from cytojax.traces.units import parse_temperature, parse_time

METHODS = ("likelihood", "simulation")
# Time stamps are rounded, so an exposure may seem to outlast the frame interval by this factor.
_STAMP_ROUNDING = 1.05


def fit_rigidity(
    traces: Traces,
    *,
    temperature: float | str | None = None,
    exposure: float | str | None = None,
    method: str = "likelihood",
    initial_rigidity: float | None = None,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> RigidityFit:
    """Estimate bending rigidity and persistence length from thermally fluctuating filaments.

    Args:
        traces: Movies of filaments, snapshots of many, or both.
        temperature: In kelvin, or text such as "25C". Without it there is a persistence length only.
        exposure: The camera's exposure in s, or text such as "20ms". Without it, a movie's exposure
            is fitted between 0 and the frame interval, and snapshots are taken to be sharp.
        method: "likelihood", which takes seconds, or "simulation", which takes minutes.
        initial_rigidity: A value to start from, in pN µm². It needs `temperature`.
        seed: For a method that draws random numbers. `likelihood` draws none, and refuses a seed.
        progress: Called with a line of text at each stage.

    Returns:
        The estimates with their 95% intervals. Each of its `warnings` is also emitted as a
        `CytojaxWarning`.

    Raises:
        InputError: A setting is wrong, or no curve can be used.
        FitError: The curves do not fluctuate.
    """
    if not isinstance(traces, Traces):
        raise InputError(
            f"traces: expected Traces, not {type(traces).__name__}. "
            "Use read_traces(path) for a file, or Traces.from_curves(curves) for arrays."
        )
    if method not in METHODS:
        raise InputError(f"method: {method!r} is not known. Use {' or '.join(METHODS)}.")
    if progress is not None and not callable(progress):
        raise InputError("progress: expected a function that takes a line of text, such as print.")
    if method == "likelihood" and seed != 0:
        raise InputError("seed: the likelihood method draws no random numbers. Leave the seed out.")
    kelvin = None if temperature is None else parse_temperature(temperature)
    seconds = None if exposure is None else parse_time(exposure, "exposure", allow_zero=True)
    initial = _initial_persistence(initial_rigidity, kelvin)
    prepared = prepare(traces)
    check_exposure(seconds, prepared)

    report = progress or (lambda line: None)
    if method == "simulation":
        found = fit_by_simulation(prepared, seconds, initial, whole_number("seed", seed, 0), report)
    else:
        found = fit_by_likelihood(prepared, seconds, initial, report)
    fit = assemble(method, prepared, found, kelvin)
    for warning in fit.warnings:
        warnings.warn(warning, CytojaxWarning, stacklevel=2)
    return fit


def _initial_persistence(rigidity: float | None, kelvin: float | None) -> float | None:
    if rigidity is None:
        return None
    if not isinstance(rigidity, numbers.Real) or not 0 < float(rigidity) < math.inf:
        raise InputError(
            f"initial_rigidity: {rigidity!r} must be a finite number of pN µm², greater than zero."
        )
    if kelvin is None:
        raise InputError("initial_rigidity needs a temperature. Pass --temperature, as in --temperature 25C.")
    return float(rigidity) / (BOLTZMANN * kelvin)


def check_exposure(exposure: float | None, prepared: Prepared) -> None:
    interval = prepared.frame_interval
    if exposure and interval and exposure > _STAMP_ROUNDING * interval:
        raise InputError(
            f"exposure: {exposure:g} s is longer than the {interval:g} s between frames. "
            "Check the units of both."
        )
