"""Systems in random states, on which a kernel and its JAX twin must agree."""

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import strategies as st

import cytojax as cj
from cytojax.kinetics.molecules import AbstractMolecules
from cytojax.numerics.arrays import compact
from cytojax.scenes.load import scene_from_text
from cytojax.simulation.capacity import capacities, resized
from cytojax.simulation.step import backend_of

seeds = st.integers(0, 2**31 - 1)
shares = st.sampled_from([0.6, 1.0, 0.0])  # Groups are ragged, full or empty.


def system_of(text, dim, **options):
    """With room for every hand to bind, and for no more."""
    system = scene_from_text(text, "twins.cym", dim=dim, **options).system(0)
    return resized(system, {key: 10**6 for key in capacities(system) if key.endswith(":links")})


def _fibers(part, rng, alive_share, spread):
    count, capacity, dim = part.points.shape
    alive = rng.random(count) < alive_share
    # Half the states leave every fiber room to grow.
    full = rng.random(count) < rng.choice([0, 0.3])
    segments = np.where(alive, np.where(full, capacity - 1, rng.integers(1, max(capacity - 1, 2), count)), 1)
    spacing = np.asarray(part.segmentation) * rng.uniform(0.85, 1.15, count)
    steps = rng.normal(size=(count, 1, dim)) + 0.05 * rng.normal(size=(count, capacity - 1, dim))
    steps *= spacing[:, None, None] / np.linalg.norm(steps, axis=2, keepdims=True)
    steps *= (np.arange(capacity - 1) < segments[:, None])[..., None]
    points = np.pad(steps.cumsum(1), [(0, 0), (1, 0), (0, 0)])
    points += rng.uniform(-spread, spread, (count, 1, dim)) - points[:, -1:] / 2
    state = {
        "points": points * alive[:, None, None],
        "segments": segments,
        "length": segments * spacing,
        "origin": rng.normal(size=count),
        "alive": alive,
        "end_state": rng.integers(-1, 2, (count, 2)),
    }
    return part.with_fields(**{key: jnp.asarray(new, getattr(part, key).dtype) for key, new in state.items()})


def _molecules(part, groups, rng, bound_share):
    fiber, abscissa = np.full(part.fiber.size, -1, np.int32), np.zeros(part.fiber.size)
    places = [
        (member * len(groups) + number, float(group.origin[member]), float(group.length[member]))
        for number, group in enumerate(groups)
        for member in np.flatnonzero(group.alive)
    ]
    for hand in np.flatnonzero(rng.random(len(fiber)) < bound_share * bool(places)):
        fiber[hand], origin, length = places[rng.integers(len(places))]
        abscissa[hand] = origin + length * np.clip(rng.uniform(-0.2, 1.2), 0, 1)
    shape = part.fiber.shape
    part = part.with_fields(
        fiber=jnp.asarray(fiber).reshape(shape), abscissa=jnp.asarray(abscissa).reshape(shape)
    )
    return part.with_fields(active=compact(part.is_active(), len(part.active))[0])


def scrambled(system, seed, alive_share=1.0, bound_share=0.6, spread=1.0):
    """The same structure, with fibers of any size that fits, and hands anywhere on them."""
    rng, parts = np.random.default_rng(seed), dict(sorted(system.parts.items()))
    for name, part in parts.items():
        if isinstance(part, cj.Fibers):
            parts[name] = _fibers(part, rng, alive_share, spread)
    groups = [part for part in parts.values() if isinstance(part, cj.Fibers)]
    for name, part in parts.items():
        if isinstance(part, AbstractMolecules):
            parts[name] = _molecules(part, groups, rng, bound_share)
    return system.with_fields(parts=parts)


def in_jax(system):
    assert backend_of(system) == "kernels"
    return system.with_fields(backend="jax")


def assert_same(found, expected, tolerance):
    """Whole numbers exactly, and others to a share of their array's largest."""
    for (path, one), other in zip(jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True):
        one, other, where = np.asarray(one), np.asarray(other), jax.tree_util.keystr(path)
        if other.dtype.kind == "f":
            scale = np.abs(other[np.isfinite(other)]).max(initial=1.0)
            np.testing.assert_allclose(one, other, rtol=0, atol=tolerance * scale, err_msg=where)
        else:
            np.testing.assert_array_equal(one, other, err_msg=where)
