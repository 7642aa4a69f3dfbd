"""From the last round of a search to estimates, intervals and warnings."""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit

from cytojax.inference.estimate import Estimate
from cytojax.inference.model.evidence import Verdict
from cytojax.inference.model.problem import Problem
from cytojax.inference.model.result import ModelFit
from cytojax.inference.model.state import State
from cytojax.simulation.step import backend_of

INSEPARABLE = "The data cannot separate"
UNDETERMINED = "The data do not determine"
MISFIT = "The model does not match the data"
UNSETTLED = "The search did not settle"

# Standard errors are in the coordinates, where 0.35 makes an interval of a factor of two on each side.
_LOOSE, _FLAT = 0.35, 0.7
_INVOLVED = 0.04  # the share of a parameter's axis that lies in the flat directions
_TIED = 0.98
_MISFIT_CHANCE, _MISFIT_EXCESS = 1e-3, 3.0


def conclude(problem: Problem, state: State, verdict: Verdict) -> ModelFit:
    space, asked, step = problem.coordinates, len(problem.asked), state.centre - verdict.centre
    covariance = verdict.covariance(step)
    errors, members = np.sqrt(np.diag(covariance)), min(part.members for part in verdict.parts)
    half = errors * stdtrit(max(2, members - len(errors) - 1), 0.975)
    # Where only the stand-in for a prior limits an interval, nothing does.
    half = np.where(space.vague & (errors > 1.5 * _FLAT), np.inf, half)
    ends = np.sort(
        space.values(np.clip([state.centre - half, state.centre + half], space.low, space.high)), 0
    )
    rows = np.vstack([space.values(state.centre), ends + 0.0]).T.tolist()
    estimates = [(name, Estimate(*row)) for name, row in zip(space.names, rows, strict=True)]
    correlations, summaries = covariance / np.outer(errors, errors), _summaries(problem, verdict, step)
    notes = [
        *(note for arm in problem.arms for note in arm.comparison.notes),
        *state.notes,
        *_of_search(problem, state, verdict, summaries),
        *_of_parameters(problem, verdict, errors, correlations),
    ]
    examples = [
        (arm.comparison.example, shown) for arm, shown in zip(problem.arms, state.examples, strict=True)
    ]
    path = space.values(np.array(state.path)).T
    return ModelFit(
        parameters=dict(estimates[:asked]),
        correlations=correlations[:asked, :asked],
        noise=dict(estimates[asked:]),
        summaries=summaries,
        loss=tuple(state.loss),
        history={name: tuple(row.tolist()) for name, row in zip(problem.asked, path, strict=False)},
        method=state.method,
        fallback=state.fallback or None,
        converged=state.converged,
        steps=state.steps,
        warnings=tuple(dict.fromkeys(notes)),
        _examples=next(((data, shown) for data, shown in examples if data is not None), None),
        backend=", ".join(sorted({backend_of(arm.comparison.system) for arm in problem.arms})),
    )


def _summaries(problem: Problem, verdict: Verdict, step: np.ndarray) -> dict[str, dict[str, float]]:
    rows: dict[str, dict[str, float]] = {}
    for arm, part in zip(problem.arms, verdict.parts, strict=True):
        local, model = part.local, part.local.line.at(verdict.centre + step)
        error = np.sqrt(local.share * np.diag(local.noise) + local.floor) * np.where(
            local.line.logarithmic, model, 1
        )
        for number in np.flatnonzero(np.diag(local.weights)):
            name = f"{arm.name}/" * bool(arm.name) + arm.comparison.labels[number]
            while name in rows:
                name += "'"
            values = arm.target.mean[number], model[number], error[number]
            rows[name] = dict(zip(("data", "model", "error"), map(float, values), strict=True))
    return rows


def _of_search(
    problem: Problem, state: State, verdict: Verdict, summaries: dict[str, dict[str, float]]
) -> Iterator[str]:
    space = problem.coordinates
    if not state.converged:
        yield f"{UNSETTLED} in {len(state.loss)} rounds. Start from its estimates, or use more members."
    if state.failed:
        yield f"{state.failed} run(s) failed and were left out, which may bias the fit. Reduce time_step."
    if verdict.doubtful and not verdict.complete:
        yield "A weak effect is near the simulations' noise. More members may tell more."
    for arm, part in zip(problem.arms, verdict.parts, strict=True):
        lacking = (part.local.line.typical_weight == 0) & (arm.target.data.counts.sum(0) > 0)
        if lacking.any():
            yield f"No simulation showed {arm.comparison.labels[lacking.argmax()]}, which the data have."
    excess, _, chance = verdict.misfit(state.centre - verdict.centre)
    if chance < _MISFIT_CHANCE and excess > _MISFIT_EXCESS:
        misses = {name: abs(row["model"] - row["data"]) / row["error"] for name, row in summaries.items()}
        worst = ", ".join(sorted(misses, key=lambda name: -misses[name])[:3])
        hint = ", and that traces start at the minus end" * any(
            a.comparison.example is not None for a in problem.arms
        )
        yield (
            f"{MISFIT}: the loss is {excess:.3g} times that of a right model, most of all in {worst}. The "
            f"intervals were widened, but cannot allow for a wrong model. Check the fixed parameters{hint}."
        )
    for number, name in enumerate(problem.asked):
        if not space.low[number] + 1e-9 < state.centre[number] < space.high[number] - 1e-9:
            yield f"{name} ended on its bound. Widen that, unless it is a limit of nature."


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _of_parameters(
    problem: Problem, verdict: Verdict, errors: np.ndarray, correlations: np.ndarray
) -> Iterator[str]:
    space, names = problem.coordinates, np.array(problem.coordinates.names)
    asked = np.arange(len(names)) < len(problem.asked)
    information, axes = np.linalg.eigh(verdict.information)
    flat = axes[:, information < _FLAT**-2] @ axes[:, information < _FLAT**-2].T
    alone = np.diag(flat) > 1 - _INVOLVED
    tangled = (np.diag(flat) > _INVOLVED) & ~alone
    if (alone & asked).any():
        yield f"{UNDETERMINED} {_listed(names[alone & asked].tolist())}. Fix it, or add other data."
    if (tangled & asked).any():
        first, last = np.flatnonzero(tangled)[[0, -1]]
        only = "they fix only some combinations"
        if tangled.sum() == 2 and space.logarithmic[tangled].all() and abs(flat[first, last]) > _INVOLVED:
            power = -flat[first, first] / flat[first, last]
            only = f"they fix only about {names[first]} × {names[last]}^{power:.1f} together"
        yield f"{INSEPARABLE} {_listed(names[tangled].tolist())}: {only}. Fix one, or add data."
    rest = asked & ~alone & ~tangled
    for first, last in zip(
        *np.nonzero(np.triu(np.abs(correlations) > _TIED, 1) & np.outer(rest, rest)), strict=True
    ):
        yield (
            f"The data barely separate {names[first]} and {names[last]}: their errors have the correlation "
            f"{correlations[first, last]:.3f}. A small fault of the model would move both."
        )
    if (loose := rest & (errors > _LOOSE)).any():
        yield f"The data only loosely determine {_listed(names[loose].tolist())}, so the interval is rough."
