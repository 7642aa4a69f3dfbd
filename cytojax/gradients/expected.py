"""The gradient of an ensemble average, discrete events included, with its standard error."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from cytojax.checks import Values, one_of, whole_number
from cytojax.display import Table, Tabular
from cytojax.errors import CytojaxWarning, InputError, SimulationError
from cytojax.gradients.addresses import assigned, declared, has_events, value_of
from cytojax.gradients.members import AbstractMeasurement, Member, Members, Runs, watch
from cytojax.simulation.run import frame_schedule
from cytojax.simulation.step import single_key
from cytojax.simulation.system import System, single_system

Samples = Float[np.ndarray, "members values"]

_AGREEMENT = 2.5  # standard errors
Method = Literal["auto", "score", "window", "difference"]

_NOISY = 0.2  # the standard error over the gradient
_STEP = 0.1  # of a difference, on each side, as a share of the parameter
_CURVATURE = 0.05  # the relative error that such a difference may have


@dataclass(frozen=True, repr=False)
class ExpectedGradient(Tabular):
    """The result of `expected_gradient`, which prints as a table. Arrays have the shape of what was observed.

    Attributes:
        value, value_error: the average and its standard error.
        gradient, error: by address, the average's derivative and its standard error.
        method: by address, the estimator used: "score", "window" or "difference".
        window: by address, how many steps back events were credited, where the method is "window".
        warnings: each change of estimator, and each gradient that is too noisy to use.
        units: by address, the parameter's unit. A derivative is in the observed unit over that.
    """

    value: np.ndarray
    value_error: np.ndarray
    gradient: dict[str, np.ndarray]
    error: dict[str, np.ndarray]
    method: dict[str, str]
    window: dict[str, int]
    warnings: tuple[str, ...]
    units: dict[str, str] = field(default_factory=dict)

    def __table__(self) -> Table:
        rows = [("average", self.value, self.value_error, "", "")]
        for name, slope in self.gradient.items():
            per = f"per {unit}" if (unit := self.units.get(name)) else ""
            rows.append((f"derivative in {name}", slope, self.error[name], per, self.method[name]))
        return Table(
            "Expected gradient", ("", "value", "standard error", "unit", "method"), rows, self.warnings
        )


class _Observed(AbstractMeasurement):
    gaps: Int[Array, " frames"]
    observe: Callable[[System], Values]
    mechanics: bool = eqx.field(static=True)

    def __call__(self, system: System, member: Member) -> tuple[PyTree, System]:
        def look(state: System) -> tuple[Array, Array]:
            return jnp.asarray(self.observe(state), float).ravel(), state.event_score

        seen, _, last = watch(system, member.key, self.gaps, look, mechanics=self.mechanics)
        return seen, last


def expected_gradient(
    system: System,
    key: PRNGKeyArray | int,
    steps: int,
    *,
    observe: Callable[[System], Values],
    parameters: Sequence[str],
    members: int = 256,
    save_every: int | None = None,
    skip: int = 0,
    method: Method = "auto",
    mechanics: bool = True,
) -> ExpectedGradient:
    """Differentiate the mean of `observe(system)` over an ensemble, and over the frames of each run.

    Args:
        system: the state that every member starts from.
        key: a JAX random key, or a whole number as a seed.
        steps: the time steps of each run.
        observe: a function of the system, which gives a number or an array.
        parameters: the addresses to differentiate in.
        members: the runs of the ensemble.
        save_every: steps between the frames that are averaged. By default only the last state counts.
        skip: the first steps, whose frames are left out of the average.
        method: `"score"` adds the effect of events to the derivative along each run. `"window"` credits only
            recent events. `"difference"` needs no derivative. `"auto"` tries them in that order, for each
            parameter, and warns when it moves on.
        mechanics: if False, objects stay where they are and only events happen, which is far faster.

    Returns:
        The average and its derivatives, events included, each with its standard error.

    Examples:
        After 2 s, a growing filament's length changes by 2 µm for each µm/s of its speed.

        >>> rod = cj.Fibers.straight(length=2, rigidity=20, segmentation=100)
        >>> tip = cj.Growth(cj.plus_end("rod"), growing_speed=0.1)
        >>> system = cj.System({"rod": rod, "tip": tip}, time_step=0.5, viscosity=0.01)
        >>> how = {"parameters": ["tip:growing_speed"], "members": 8, "method": "score", "mechanics": False}
        >>> found = cj.expected_gradient(system, 0, 4, observe=lambda s: s["rod:length"][0], **how)
        >>> round(float(found.gradient["tip:growing_speed"]), 2)
        2.0
    """
    system, (steps, save_every) = (
        single_system(system, "expected_gradient"),
        frame_schedule(steps, save_every),
    )
    one_of("method", method, ("auto", "score", "window", "difference"))
    if whole_number("skip", skip, 0) >= steps:
        raise InputError(f"skip ({skip}) must be less than steps ({steps}), or no frame is left to average.")
    if isinstance(parameters, str) or not parameters or len(set(parameters)) < len(parameters):
        raise InputError("parameters must be a list of different addresses, such as ['motor:binding_rate'].")
    values = np.array([value_of(system, address) for address in parameters])
    if not np.isfinite(values).all():
        raise InputError(f"{parameters[np.isfinite(values).argmin()]} is infinite. Give it a finite value.")
    shape = jax.eval_shape(lambda state: jnp.asarray(observe(state), float), system).shape

    # Windows are made of frames, so a run whose end alone counts is looked at more often than it is averaged.
    stride = next(n for n in range(min(save_every, max(1, steps // 64)), 0, -1) if save_every % n == 0)
    ends = np.arange(stride, steps + 1, stride)
    measurement = _Observed(jnp.full(len(ends), stride), observe, mechanics)
    runner = Members(system, measurement, parameters, single_key(key), whole_number("members", members, 8))
    study = _Study(
        system, runner, list(parameters), values, members, (ends > skip) & (ends % save_every == 0)
    )
    runs = study.run(values, slopes=method != "difference")

    chosen = {name: study.estimate(runs, number, method, stride) for number, name in enumerate(parameters)}
    for note in study.notes:
        warnings.warn(note, CytojaxWarning, stacklevel=2)
    averages = study.average(runs)
    return ExpectedGradient(
        value=averages.mean(0).reshape(shape),
        value_error=standard_error(averages).reshape(shape),
        gradient={name: found.samples.mean(0).reshape(shape) for name, found in chosen.items()},
        error={name: standard_error(found.samples).reshape(shape) for name, found in chosen.items()},
        method={name: found.method for name, found in chosen.items()},
        window={name: found.window for name, found in chosen.items() if found.window},
        warnings=tuple(study.notes),
        units={name: declared(system, name).unit for name in parameters},
    )


@dataclass(frozen=True)
class _Choice:
    method: str
    samples: Samples
    window: int = 0

    @property
    def noise(self) -> float:
        return relative_error(self.samples)


@dataclass
class _Study:
    """Chooses the estimator for each parameter, and notes why."""

    system: System
    runner: Members
    addresses: list[str]
    values: np.ndarray
    members: int
    averaged: np.ndarray

    def __post_init__(self) -> None:
        self.notes: list[str] = []

    def run(self, values: np.ndarray, slopes: bool) -> Runs:
        runs = self.runner.run(np.arange(self.members), values, slopes)
        if not runs.succeeded.all():
            raise SimulationError(runs.failure())
        if not np.isfinite(runs.measured[0][:, self.averaged]).all():
            raise InputError("observe gave a value that is not finite. Guard its divisions with jnp.where.")
        return runs

    def average(self, runs: Runs) -> Samples:
        return runs.measured[0][:, self.averaged].mean(1)

    def difference(self, number: int) -> _Choice:
        """Between runs that share their random numbers, on both sides unless one is out of range."""
        address, value = self.addresses[number], self.values[number]
        if value == 0:
            raise InputError(f"{address} is zero, so a difference has no scale. Give it a small value.")
        sides = [value * (1 - _STEP), value * (1 + _STEP)]
        try:
            assigned(self.system, {address: sides[1]})
        except InputError:
            sides[1] = value
        rows = (np.where(np.arange(len(self.values)) == number, side, self.values) for side in sides)
        below, above = (self.average(self.run(row, slopes=False)) for row in rows)
        return _Choice("difference", (above - below) / (sides[1] - sides[0]))

    def estimate(self, runs: Runs, number: int, method: Method, stride: int) -> _Choice:
        address = self.addresses[number]
        found = (
            self.difference(number) if method == "difference" else self._derived(runs, number, method, stride)
        )
        if not np.isfinite(found.samples).all():
            raise SimulationError(f"The derivative in {address} overflows. Use method='difference'.")
        if found.noise > _NOISY:
            self.notes.append(
                f"The gradient in {address} is too noisy to use, unless it is zero: its error is "
                f"{found.noise:.0%} of it. Use more members."
            )
        return found

    def _derived(self, runs: Runs, number: int, method: Method, stride: int) -> _Choice:
        address, (pathwise, score) = self.addresses[number], (part[..., number] for part in runs.slopes)
        if self.values[number] == 0 and score.any():
            raise InputError(f"{address} is zero, so no run shows its events. Give it a small value.")
        derivatives = Derivatives(runs.measured[0], pathwise, score, self.averaged)
        found = whole = _Choice("score", derivatives.samples())
        if method == "window" or (method == "auto" and whole.noise > _NOISY and score.any()):
            if windowed := derivatives.shortest_window():
                found = _Choice("window", windowed.samples, windowed.frames * stride)
            elif method == "window":
                self.notes.append(f"No short window settles for {address}, so all events were credited.")
        if method != "auto":
            return found

        # A parameter that moves things also moves them across thresholds, which no derivative sees.
        blind = has_events(self.system) and (pathwise.any() or not score.any())
        if (found.noise > _NOISY or blind) and self.values[number]:
            other = self.difference(number)
            if found.noise <= _NOISY and differ(found.samples, other.samples, 3, _CURVATURE):
                self.notes.append(
                    f"The derivative in {address} misses an effect, such as a fiber reaching its least "
                    "length or a hand coming within range, so a difference between ensembles was used."
                )
                return other
            found = other if found.noise > _NOISY and other.noise < found.noise else found
        elif blind:
            self.notes.append(f"{address} is zero, so its derivative could not be checked by a difference.")
        if found is not whole:
            used = f"only events of the last {found.window} steps were credited"
            self.notes.append(
                f"The derivative in {address} over whole runs is too noisy, so "
                f"{used if found.window else 'a difference between ensembles was used'}."
            )
        return found


def standard_error(samples: np.ndarray) -> np.ndarray:
    return samples.std(0, ddof=1) / np.sqrt(len(samples))


def relative_error(samples: Samples) -> float:
    """Of all the values together, so that one whose gradient is zero does not count as noisy."""
    if not np.isfinite(samples).all():
        return np.inf
    scale = np.abs(samples).max() or 1.0
    error, size = (
        float(np.linalg.norm(part)) for part in (standard_error(samples / scale), samples.mean(0) / scale)
    )
    return error / size if size else np.inf if error else 0.0


def differ(first: Samples, second: Samples, sigmas: float, tolerance: float = 0.0) -> bool:
    """Whether two estimates from the same members are further apart than noise and a relative `tolerance`."""
    gap = first - second
    allowed = sigmas * np.linalg.norm(standard_error(gap)) + tolerance * np.linalg.norm(second.mean(0))
    return not np.linalg.norm(gap.mean(0)) <= allowed


class Windowed(NamedTuple):
    frames: int
    samples: Samples


@dataclass(frozen=True)
class Derivatives:
    """What the members give for one parameter.

    Attributes:
        seen: what was observed in each frame.
        pathwise: its derivative, with every event held as it fell.
        score: the derivative of the log-probability of all events up to each frame.
        averaged: the frames that count towards the average.
    """

    seen: Float[np.ndarray, "members frames values"]
    pathwise: Float[np.ndarray, "members frames values"]
    score: Float[np.ndarray, "members frames"]
    averaged: Bool[np.ndarray, " frames"]

    def samples(self, window: int | None = None) -> Samples:
        """Each frame is credited to the events of the `window` frames before it, or to all before it."""
        count, score = len(self.seen), self.score.copy()
        if window is not None:
            score[:, window:] -= self.score[:, :-window]
        # The baseline is the mean of the other members, which leaves the estimate unbiased.
        surprise = (self.seen - self.seen.mean(0)) * count / (count - 1)
        with np.errstate(over="ignore", invalid="ignore"):
            return (self.pathwise + surprise * score[..., None])[:, self.averaged].mean(1)

    def shortest_window(self) -> Windowed | None:
        """Twice the shortest window that agrees with every longer one, if that is shorter than the run.

        A window that just agrees may be biased by as much as its error. Memory fades exponentially, so
        doubling it squares the relative bias.
        """
        frames = self.score.shape[1]
        windows = [2**power for power in range(frames.bit_length()) if 2**power < frames]
        estimates = [self.samples(window) for window in windows] + [self.samples()]
        for number in range(len(windows) - 1):
            # A window far too short shows nothing at all, and agrees with the rest if they are noisy enough.
            visible = relative_error(estimates[number + 1]) < 1 / _AGREEMENT
            if visible and not any(
                differ(estimates[number], longer, _AGREEMENT) for longer in estimates[number + 1 :]
            ):
                return Windowed(windows[number + 1], estimates[number + 1])
        return None
