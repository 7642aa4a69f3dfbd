"""How far the simulator's own approximations move the estimates: its time step, and plain noise.

Some members are run once more at the estimates, with one setting changed. The least squares of the last round
turn the change in their summaries into a shift of the parameters, so that no second fit is needed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cytojax.gradients.addresses import assigned, has_address
from cytojax.inference.model.camera import Filming
from cytojax.inference.model.checkpoint import State
from cytojax.inference.model.least_squares import CrossCheck, LeastSquares
from cytojax.inference.model.parameters import Vector
from cytojax.inference.model.search import GRADIENT, Arm, Search
from cytojax.simulation.advice import advice_from, measures
from cytojax.simulation.system import System

_FRESH = 10**6  # a member's number that no round reaches
_SURE = 2.5  # standard errors
# The correction is exact for an error in proportion to the time step. This share of it is taken as its own
# standard error, for the errors that follow another law.
_DOUBT = 0.25


@dataclass(frozen=True)
class Shift:
    """Of the estimates, in the search's coordinates."""

    size: Vector
    variance: Vector


def time_step_bias(search: Search, state: State, squares: LeastSquares) -> Shift:
    """How far the estimates are from those of a vanishing time step, where that stands clear of noise."""
    search.report.say("Checking how the estimates depend on the time step.")
    bias, variance = np.zeros((2, len(state.centre)))
    for arm, part in zip(search.arms, squares.parts, strict=True):
        # Longer steps cost less and show more than shorter ones, if they fit the frames and succeed.
        for factor in (0.5,) if (arm.comparison.measurement.gaps % 2).any() else (2, 0.5):
            retimed = _varied(arm, lambda s, f=factor: s.with_fields(time_step=f * s.time_step), factor)  # type: ignore[misc]
            if found := _shift(search, state, squares, retimed, part, search.members // 4):
                bias += found.size / (factor - 1)
                variance += found.variance / (factor - 1) ** 2
                break
        else:
            state.notes.append("Runs at another time step failed, so its effect is not known. Reduce it.")
    sure = bias**2 > _SURE**2 * variance
    return Shift(sure * bias, sure * (variance + (_DOUBT * bias) ** 2))


def balanced_noise_shift(search: Search, state: State, squares: LeastSquares) -> Shift | None:
    """How far balanced noise would move the estimates, if plain noise damps the bends of any fibers."""
    values, shifts = dict(zip(search.space.names, search.space.values(state.centre), strict=True)), []
    for arm, part in zip(search.arms, squares.parts, strict=True):
        fitted = {address: values[name] for name, address in arm.addresses.items()}
        if (
            arm.comparison.measurement.mechanics
            and "noise" in distortions(arm.comparison.system, fitted).values()
        ):
            search.report.say("Checking how the estimates depend on the kind of noise.")
            balanced = _varied(arm, lambda system: system.with_fields(noise="balanced"), 1)
            if found := _shift(search, state, squares, balanced, part, search.members // 2):
                shifts.append((found.size, found.variance))
            else:
                state.notes.append("Plain noise may bias the estimates, and runs with balanced noise failed.")
    return Shift(*np.sum(shifts, 0)) if shifts else None


def distortions(system: System, values: dict[str, float]) -> dict[str, str]:
    """The advice that a run would give at these values, each with its topic: "bend", "noise" or "rate"."""
    system = assigned(system, {name: value for name, value in values.items() if has_address(system, name)})
    return {text: subject.split()[0] for subject, text in advice_from(measures(system)).items()}


def _varied(arm: Arm, change: Callable[[System], System], factor: float) -> Arm:
    """The experiment with each start changed, and with steps that are `factor` times as long."""
    measurement = arm.comparison.measurement
    measurement = replace(measurement, gaps=(measurement.gaps / factor).astype(int))
    if isinstance(measurement, Filming) and (steps := measurement.exposure_steps) is not None:
        measurement = replace(measurement, exposure_steps=(-(-steps // factor)).astype(int))
    comparison = replace(arm.comparison, measurement=measurement)
    return replace(arm, comparison=comparison, members=arm.members.varied(change, measurement))


def _shift(
    search: Search, state: State, squares: LeastSquares, arm: Arm, part: CrossCheck, count: int
) -> Shift | None:
    """How far the estimates would move with this arm in place of the `part`'s, or None if its runs fail."""
    # Slopes are asked for as in the rounds, so that the same compiled program serves.
    found = search.simulate(state, arm, _FRESH, np.tile(state.centre, (count, 1)), state.method == GRADIENT)
    if found.failure:
        return None
    moves = -part.mismatch.line.scatter(found.batch) @ (squares.gain @ part.mismatch.pull).T
    usual = np.diag(squares.gain @ part.member_noise @ squares.gain.T)
    return Shift(moves.mean(0), np.maximum(moves.var(0, ddof=1), usual) / count + usual / part.members)
