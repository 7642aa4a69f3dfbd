"""How far the simulator's own approximations move the estimates: its time step, and plain noise.

Some members are run once more at the estimates, with one setting changed. The least squares of the last round
turn the change in their summaries into a shift of the parameters, so that no second fit is needed.
"""

from dataclasses import dataclass, replace
from functools import partial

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
_SURE = 3.5  # standard errors
_NEGLIGIBLE = 1e-3  # A model without noise would otherwise be corrected for its rounding.
# The correction is exact for an error in proportion to the time step. This share of it is taken as its own
# standard error, for the errors that follow another law.
_DOUBT = 1 / 3


@dataclass(frozen=True)
class Shift:
    """Of the estimates, in the search's coordinates."""

    size: Vector
    variance: Vector


def shifts(
    search: Search, state: State, squares: LeastSquares, extrapolate: bool | None
) -> tuple[Shift, Shift | None]:
    """The bias from the time step, where it stands clear of noise; and the shift with balanced noise.

    The second is None unless plain noise damps the bends of some fibers. That damping depends on the time
    step too, but a user of plain noise asks for it. So the bias is then measured with balanced noise.
    """
    values = dict(zip(search.space.names, search.space.values(state.centre), strict=True))
    (bias, variance), with_balanced = np.zeros((2, len(values))), []
    for arm, part in zip(search.arms, squares.parts, strict=True):
        measure, system = partial(_shift, search, state, squares, arm, part), arm.comparison.system
        fitted = {address: values[name] for name, address in arm.addresses.items()}
        noise, base = system.noise, Shift(0 * bias, _of_one_member(squares, part) / part.members)
        plain = noise == "plain" and arm.comparison.measurement.mechanics
        if plain and "noise" in distortions(system, fitted).values():
            search.report.say("Checking how the estimates depend on the kind of noise.")
            if found := measure("balanced", 1, search.members // 2):
                with_balanced.append((found.size, found.variance + base.variance))
                noise, base = "balanced", found
            else:
                state.notes.append("Plain noise may bias the estimates, and runs with balanced noise failed.")
        if not (isinstance(arm.comparison.measurement, Filming) if extrapolate is None else extrapolate):
            continue
        search.report.say("Checking how the estimates depend on the time step.")
        # Longer steps cost less and show more than shorter ones, if they fit the frames and succeed.
        for factor in (0.5,) if (arm.comparison.measurement.gaps % 2).any() else (2, 0.5):
            if found := measure(noise, factor, search.members // 4):
                bias += (found.size - base.size) / (factor - 1)
                variance += (found.variance + base.variance) / (factor - 1) ** 2
                break
        else:
            state.notes.append("Runs at another time step failed, so its effect is not known. Reduce it.")
    sure = np.abs(bias) > np.maximum(_SURE * np.sqrt(variance), _NEGLIGIBLE)
    balanced = Shift(*np.sum(with_balanced, 0)) if with_balanced else None
    return Shift(sure * bias, sure * (variance + (_DOUBT * bias) ** 2)), balanced


def distortions(system: System, values: dict[str, float]) -> dict[str, str]:
    """The advice that a run would give at these values, each with its topic: "bend", "noise" or "rate"."""
    system = assigned(system, {name: value for name, value in values.items() if has_address(system, name)})
    return {text: subject.split()[0] for subject, text in advice_from(measures(system)).items()}


def _of_one_member(squares: LeastSquares, part: CrossCheck) -> Vector:
    return np.diag(squares.gain @ part.member_noise @ squares.gain.T)


def _shift(
    search: Search,
    state: State,
    squares: LeastSquares,
    arm: Arm,
    part: CrossCheck,
    noise: str,
    factor: float,
    count: int,
) -> Shift | None:
    """How far the estimates move with this noise, and steps `factor` times as long. None if runs fail."""
    measurement = arm.comparison.measurement
    measurement = replace(measurement, gaps=(measurement.gaps / factor).astype(int))
    if isinstance(measurement, Filming) and (steps := measurement.exposure_steps) is not None:
        measurement = replace(measurement, exposure_steps=(-(-steps // factor)).astype(int))
    members = arm.members.varied(
        lambda s: s.with_fields(noise=noise, time_step=factor * s.time_step), measurement
    )
    arm = replace(arm, comparison=replace(arm.comparison, measurement=measurement), members=members)
    # Slopes are asked for as in the rounds, so that the same compiled program serves.
    found = search.simulate(state, arm, _FRESH, np.tile(state.centre, (count, 1)), state.method == GRADIENT)
    if found.failure:
        return None
    moves = -part.mismatch.line.scatter(found.batch) @ (squares.gain @ part.mismatch.pull).T
    return Shift(moves.mean(0), np.maximum(moves.var(0, ddof=1), _of_one_member(squares, part)) / count)
