"""One fit of six parameters: by gradient, by ensemble, and by CMA-ES on the gradient fit's own loss.

    python -m benchmarks.against_cma

Both ends of a fiber grow and shrink at random. The data are simulated with NumPy. CMA-ES is given the final
weights and the same members as the gradient fit, and stops at its first sample whose loss is within one
standard error per parameter of that fit's. Times are of the process's CPU, after compilation.
"""

import time
import warnings

import cma
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import cytojax as cj
from cytojax.inference.model.experiment import compare
from cytojax.inference.model.least_squares import Line
from cytojax.inference.model.search import Search
from cytojax.inference.reporting import Reporter

KEYS = "growing_speed", "shrinking_speed", "catastrophe_rate", "rescue_rate"
ENDS = {"plus": (0.2, -0.6, 0.1, 0.3), "minus": (0.08, -0.4, 0.05, 0.4)}
TRUTH = {f"{end}:{key}": value for end, row in ENDS.items() for key, value in zip(KEYS, row, strict=True)}
FACTORS = dict(zip([*list(TRUTH)[:5], "minus:catastrophe_rate"], (2, 0.5, 2, 0.5, 0.5, 2), strict=True))
TIME_STEP, STRIDE, FRAMES, ROWS, MEMBERS = 0.5, 2, 30, 40, 320
_MOST_EVALUATIONS = 3000


def drawn(seed: int) -> np.ndarray:
    rng, rates = np.random.default_rng(seed), np.array(list(ENDS.values()))
    growing, changes = np.ones((ROWS, 2), bool), []
    for _ in range(STRIDE * FRAMES):
        speed, rate = (np.where(growing, rates[:, k], rates[:, k + 1]) for k in (0, 2))
        changes.append(TIME_STEP * speed)
        growing ^= rng.random(growing.shape) < -np.expm1(-TIME_STEP * rate)
    return np.cumsum(changes, axis=0)[STRIDE - 1 :: STRIDE].swapaxes(0, 1)


def ends(system: cj.System) -> Array:
    origin = system["tube:origin"][0]
    return jnp.array([origin + system["tube:length"][0] - 100, -origin])


def moves(row: Array) -> Array:
    change = jnp.diff(row, axis=0)
    gain, loss = jnp.maximum(change, 0), jnp.maximum(-change, 0)
    return jnp.stack([part.mean(0) for part in (gain, loss, gain**2, loss**2, jnp.diff(change, axis=0) ** 2)])


def experiment(seed: int) -> cj.Experiment:
    parts: dict = {"tube": cj.Fibers.straight(length=100, rigidity=20, segmentation=1e4)}
    for (end, row), place in zip(ENDS.items(), (cj.plus_end, cj.minus_end), strict=True):
        parts[end] = cj.DynamicInstability(place("tube"), **dict(zip(KEYS, row, strict=True)))  # type: ignore[arg-type]
    system = cj.System(parts, time_step=TIME_STEP, viscosity=0.01)
    system = system.set({name: factor * TRUTH[name] for name, factor in FACTORS.items()})
    times = TIME_STEP * STRIDE * np.arange(1, FRAMES + 1)
    return cj.Experiment(system, drawn(seed), observe=ends, times=times, summaries=[moves], mechanics=False)


def error_of(values: np.ndarray) -> float:
    """The root mean square relative error, in percent."""
    return 100 * float(np.sqrt(np.mean(np.log(values / np.array([TRUTH[name] for name in FACTORS])) ** 2)))


def by_cma(data: cj.Experiment, seed: int) -> tuple[float, float, float]:
    search = Search(
        {"": compare(data)}, dict.fromkeys(FACTORS, cj.Free()), "gradient", MEMBERS, seed, Reporter()
    )
    state, space, (arm,) = search.start(), search.space, search.arms
    local = search.run(state).parts[0].mismatch

    def loss(x: np.ndarray) -> float:
        batch = search.simulate(state, arm, 0, np.tile(x, (MEMBERS, 1)), False).batch
        level = Line.through(batch, x, arm.target.columns, local.line.logarithmic).level
        residual = level - local.line.level + local.residual
        return float(residual @ local.weights @ residual) if len(batch.x) == MEMBERS else 1e12

    goal, began = loss(state.centre) + len(FACTORS), time.process_time()
    options = {"ftarget": goal, "seed": seed + 1, "verbose": -9, "maxfevals": _MOST_EVALUATIONS}
    found = cma.CMAEvolutionStrategy(space.start, 0.4, options).optimize(loss).result
    if found.fbest > goal:
        print(f"CMA-ES stopped short, at a loss of {found.fbest:.1f} against {goal:.1f}.")
    steps = found.evaluations * MEMBERS * STRIDE * FRAMES
    return steps, time.process_time() - began, error_of(space.values(found.xbest))


def by_fit(data: cj.Experiment, seed: int, method: str) -> tuple[float, float, float]:
    began = time.process_time()
    fit = cj.fit_model(data, list(FACTORS), method=method, members=MEMBERS, seed=seed)  # type: ignore[arg-type]
    return (
        fit.steps,
        time.process_time() - began,
        error_of(np.array([v.estimate for v in fit.parameters.values()])),
    )


def main(repeats: int = 2) -> None:
    rows: dict[str, list[tuple[float, float, float]]] = {"gradient": [], "ensemble": [], "CMA-ES": []}
    for method in ("gradient", "ensemble"):
        print(f"The first fit by {method}, with compilation: {by_fit(experiment(0), 0, method)[1]:.1f} s")
    for seed, data in enumerate(map(experiment, range(repeats))):
        for name, row in rows.items():
            row.append(by_cma(data, seed) if name == "CMA-ES" else by_fit(data, seed, name))
    print(f"\nMeans of {repeats} data sets\n{'':10}{'steps':>12}{'CPU s':>8}{'error %':>9}")
    for name, row in rows.items():
        steps, seconds, error = np.mean(row, axis=0)
        print(f"{name:10}{steps:12,.0f}{seconds:8.2f}{error:9.1f}")


if __name__ == "__main__":
    cj.enable_float64()
    warnings.simplefilter("ignore", cj.CytojaxWarning)
    main()
