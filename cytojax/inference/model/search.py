"""The search: rounds of simulations, each followed by a Gauss-Newton step."""

from collections.abc import Callable

import jax
import numpy as np

from cytojax.errors import FitError
from cytojax.gradients.addresses import has_events, has_molecules
from cytojax.inference.model.evidence import Evidence, Verdict
from cytojax.inference.model.local import Batch, Line
from cytojax.inference.model.measurements import NOISE
from cytojax.inference.model.problem import Problem, Simulated, Staged
from cytojax.inference.model.state import State

GRADIENT, ENSEMBLE = "gradient", "ensemble"

# Lengths are in the coordinates, where 0.7 is a factor of two.
_LONGEST_STEP = 1.0
_FIRST_SPREAD, _NARROWEST, _WIDEST = 0.25, 0.02, 0.5
_STRAIGHT = 0.04  # a step so short that the line holds along it
_DIFFERENCE = 0.15
_SIGNAL = 25.0  # the members are scattered until the squared slopes are this many times their noise
_NOISY = 0.25  # the relative error of a derivative that is still of use
_MOST_ROUNDS = 25
_MOST_FAILED = 0.2
_ENOUGH = 0.9  # of the members wanted, since some fail or lie too far off


class Search:
    """`members` is the number that the result rests on. Far from it, fewer are run."""

    def __init__(
        self, problem: Problem, method: str, members: int, seed: int, report: Callable[[str], None]
    ) -> None:
        self.problem, self.space, self.members = problem, problem.coordinates, members
        self._asked, self._seed, self._report = method, seed, report
        self._few = 2 * max(len(self.space.names) + 2, -(-members // 12))
        self._most = round(members * (3 if all(arm.cheap for arm in problem.arms) else 1.5))
        keys = jax.random.split(jax.random.key(seed), len(problem.arms))
        self._runners = [arm.members(key, self._few) for arm, key in zip(problem.arms, keys, strict=True)]

    def start(self) -> State:
        count = len(self.space.names)
        method = ENSEMBLE if self._asked == ENSEMBLE else GRADIENT
        state = State(self.space.start, _FIRST_SPREAD * np.eye(count), np.zeros(count), method, _LONGEST_STEP)
        for arm in self.problem.arms if self._asked == "auto" else ():
            moves = not all(map(_is_rate, arm.addresses.values())) and arm.comparison.measurement.mechanics
            if isinstance(arm.model, Staged):
                self._fall_back(state, "Derivatives cannot pass through a scene's edits")
            elif moves and has_molecules(arm.comparison.system):
                self._fall_back(state, "Derivatives miss how moving fibers change which hands can bind")
        return state

    def finished(self, state: State) -> bool:
        spent = state.method == ENSEMBLE and state.drawn > 2 * self._most + 10 * self._few
        return state.converged or spent or len(state.loss) >= _MOST_ROUNDS

    def _fall_back(self, state: State, reason: str) -> None:
        if self._asked == GRADIENT:
            note = f"{reason}, so the intervals may be wrong. Use method='auto'."
            state.notes += [note] * (note not in state.notes)
        elif state.method == GRADIENT:
            state.method, state.batches, state.effort = ENSEMBLE, [], 0
            state.fallback = f"{reason}, so the fit uses ensembles at scattered parameters."
            self._report(state.fallback)

    def _simulate(self, state: State, first: int, x: np.ndarray, slopes: bool) -> list[Simulated]:
        pairs = zip(self.problem.arms, self._runners, strict=True)
        found = [arm.simulate(runner, self.space, first, x, slopes) for arm, runner in pairs]
        state.steps += sum(one.steps for one in found)
        return found

    def _scattered(self, state: State, count: int) -> np.ndarray:
        """Opposite pairs along random orthogonal axes, which suit a regression better than random points."""
        size, rng = len(state.centre), np.random.default_rng([self._seed, state.drawn])
        axes = np.linalg.qr(rng.normal(size=(-(-count // (2 * size)), size, size)))[0].reshape(-1, size)
        offsets = np.stack([axes, -axes], axis=1).reshape(-1, size)[:count] * np.sqrt(size)
        return np.clip(state.centre + offsets @ state.spread, self.space.low, self.space.high)

    def advance(self, state: State) -> None:
        """One round."""
        if state.method == GRADIENT:
            count, first = (min(2 * self._few, self.members), self.members, self._most)[state.effort], 0
            x = np.tile(state.centre, (count, 1))
        else:
            kept = min((len(self._nearby(state, batch).x) for batch in state.batches), default=0)
            missing = _ENOUGH * (0, self.members, self._most)[state.effort] - kept
            count, first = self._few * (1 + (missing > self._few)), state.drawn
            x = self._scattered(state, count)
        found = self._simulate(state, first, x, state.method == GRADIENT)
        state.drawn += count * (state.method == ENSEMBLE)
        worst = min(found, key=lambda one: len(one.batch.x))
        if len(worst.batch.x) < (1 - _MOST_FAILED) * count:
            return self._retreat(state, worst.failure)
        state.failed += count - len(worst.batch.x)
        if not all(np.abs(one.batch.slopes).max(initial=0) < 1e100 for one in found):
            if self._asked == GRADIENT:
                raise FitError(
                    "The derivatives overflow, as they do in long chaotic runs. Use method='auto'."
                )
            return self._fall_back(state, "The derivatives overflow")

        batches = [one.batch for one in found]
        if state.method == ENSEMBLE and state.batches:
            batches = [
                self._nearby(state, old).joined(new) for old, new in zip(state.batches, batches, strict=True)
            ]
        state.batches = batches
        state.examples = [one.examples[np.abs(one.batch.x - state.centre).max(1).argmin()] for one in found]
        verdict = self.verdict(state, state.centre)
        if state.method == GRADIENT and (fault := self._fault_of_derivatives(state, verdict)):
            self._fall_back(state, fault)
            if state.method == ENSEMBLE:
                return None
        return self._move(state, verdict)

    def verdict(self, state: State, centre: np.ndarray) -> Verdict:
        pairs = zip(state.batches, self.problem.arms, strict=True)
        return Verdict(self.space, centre, [Evidence.of(batch, centre, arm.target) for batch, arm in pairs])

    def _nearby(self, state: State, batch: Batch) -> Batch:
        offsets = np.linalg.solve(state.spread, (batch.x - state.centre).T)
        return batch.take((offsets**2).mean(0) < 4)

    def _retreat(self, state: State, failure: str) -> None:
        if not state.loss or state.trust < _STRAIGHT:
            values = ", ".join(
                f"{k} = {v:.3g}"
                for k, v in zip(self.space.names, self.space.values(state.centre), strict=True)
            )
            raise FitError(
                f"Simulations fail near {values}. Start from other values, or set bounds. {failure}"
            )
        self._report("Simulations failed there, so the step is halved.")
        state.step, state.trust, state.spread = state.step / 2, state.trust / 2, state.spread / 2
        state.centre = state.centre - state.step

    def _move(self, state: State, verdict: Verdict) -> None:
        step, count = verdict.step(state.trust), min(part.members for part in verdict.parts)
        state.loss.append(verdict.loss())
        state.path.append(state.centre.tolist())
        covariance, limited = verdict.covariance(), np.abs(step).max() > state.trust / 1.5
        errors = float(step @ np.linalg.solve(covariance, step)) / len(step)
        effort = 1 + (verdict.doubtful and count >= _ENOUGH * self.members)
        needed = self._most if verdict.doubtful else self.members
        if state.method == GRADIENT:
            short = errors < 1 or np.abs(step).max() < _STRAIGHT
            near = errors < 9 or np.abs(step).max() < 4 * _STRAIGHT
            state.effort = max(state.effort, int(effort * near))
        else:
            distance = float(np.mean(np.linalg.solve(state.spread, step) ** 2))
            # The wide scatter of the first rounds bends the line, so the result may not rest on it.
            wanted = self._spread(verdict, covariance, 0 * step)
            short = distance < 0.5 and np.linalg.norm(np.linalg.solve(wanted, state.spread), 2) < 2
            state.effort, state.spread = int(effort * (distance < 1)), self._spread(verdict, covariance, step)
        state.converged = bool(short and not limited and count >= _ENOUGH * needed)
        # A long step that the next one takes back has overshot.
        if step @ state.step < -0.5 * max(state.step @ state.step, _STRAIGHT) and errors > 4:
            state.trust = max(state.trust / 2, 4 * _STRAIGHT)
        state.step, state.centre = step, state.centre + step
        values = zip(self.problem.asked, self.space.values(state.centre), strict=False)
        self._report(
            f"Round {len(state.loss)}, {count} runs: loss {state.loss[-1]:.4g}; now "
            + ", ".join(f"{name} = {value:.4g}" for name, value in values)
        )

    def _spread(self, verdict: Verdict, covariance: np.ndarray, step: np.ndarray) -> np.ndarray:
        """As narrow as still shows the slopes, and wider along a step that is long."""
        shares = np.mean([part.local.share for part in verdict.parts])
        factor = _SIGNAL * max(verdict.freedom, 2) / (shares * self.members)
        variances, axes = np.linalg.eigh(factor * covariance + np.outer(step, step) / (4 * len(step)))
        return (axes * np.sqrt(np.clip(variances, _NARROWEST**2, _WIDEST**2))) @ axes.T

    def _fault_of_derivatives(self, state: State, verdict: Verdict) -> str:
        noise, names = np.diag(verdict.slope_noise), self.space.names
        signal, count = np.diag(verdict.apparent) - noise, len(state.batches[0].x)
        asked = np.arange(len(names)) < len(self.problem.asked)
        if (noisy := asked & (noise * count / self.members > _NOISY**2 * signal)).any():
            return f"The derivative in {names[noisy.argmax()]} is too noisy"
        if state.loss or not any(has_events(arm.comparison.system) for arm in self.problem.arms):
            return ""
        for number, name in enumerate(self.problem.asked):
            if not signal[number] or (not _is_rate(name) and self._misses(state, verdict, number, count)):
                return f"The derivative in {name} misses its effect on events"
        return ""

    def _misses(self, state: State, verdict: Verdict, number: int, count: int) -> bool:
        """Whether a difference between runs that share their random numbers contradicts the derivative."""
        shift = _DIFFERENCE * np.eye(len(state.centre))[number]
        sides = np.clip([state.centre - shift, state.centre + shift], self.space.low, self.space.high)
        runs = [self._simulate(state, 0, np.tile(side, (count, 1)), False) for side in sides]
        width, gap, noise = np.ptp(sides[:, number]), 0.0, verdict.slope_noise[number, number]
        for part, *pair in zip(verdict.parts, *runs, strict=True):
            if any(len(one.batch.x) < count for one in pair):
                return True
            line, weights = part.local.line, part.local.weights
            below, above = (
                Line.through(one.batch, one.batch.x[0], part.target.columns, line.logarithmic) for one in pair
            )
            error = (above.level - below.level) / width - line.slopes[:, number]
            scatter = (above.scatter(pair[1].batch) - below.scatter(pair[0].batch)) / (width * count)
            gap, noise = gap + error @ weights @ error, noise + ((scatter @ weights) * scatter).sum()
        return bool(gap > verdict.significant * noise + 0.1**2 * verdict.apparent[number, number])


def _is_rate(address: str) -> bool:
    """A rate acts through events alone, which the score accounts for in full."""
    return address.endswith("_rate") or address == NOISE
