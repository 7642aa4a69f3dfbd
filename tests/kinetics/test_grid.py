import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cytojax as cj
from cytojax.forces.protocol import Surroundings
from cytojax.kinetics.binding import Search
from cytojax.numerics.grid import Grid

FIBERS, SEGMENTS, HANDS = 5, 6, 400


@functools.partial(jax.jit, static_argnames="span")
def found_by_grid(search, coarseness, span):
    """How often each pair of a segment and a hand is found in range."""
    widest = coarseness * (search.tracks.groups["fibers"].longest_segment() + 2 * search.reach)
    grid = Grid(search.position, True, widest, search.around.period(search.position.shape[1]), span)

    def tally(counts, segments, rows, molecules):
        return counts.at[rows, molecules].add(search.closest(segments, molecules)[1] <= search.reach**2)

    return search.fold(grid, tally, jnp.zeros((FIBERS * SEGMENTS, HANDS), int))


def found_by_brute_force(points, segments, position, reach, period):
    found = np.zeros((FIBERS, SEGMENTS, HANDS), int)
    for fiber, count in enumerate(segments):
        for number in range(count):
            start, end = points[fiber, number : number + 2]
            offset = position - (start + end) / 2
            offset -= period * np.round(offset / np.where(period > 0, period, 1))
            share = 0.5 + offset @ (end - start) / np.sum((end - start) ** 2)
            gap = np.linalg.norm(offset - (np.clip(share, 0, 1) - 0.5)[:, None] * (end - start), axis=1)
            facing = ((share >= 0) | (number == 0)) & ((share < 1) | (number == count - 1))
            found[fiber, number] = facing & (gap <= reach)
    return found.reshape(-1, HANDS)


@pytest.mark.parametrize(
    ("dim", "space", "span"),
    [(2, None, 4), (2, cj.PeriodicBox, 2), (2, cj.PeriodicBox, 4), (3, cj.PeriodicStrip, 3), (3, None, 2)],
)
@given(st.integers(0, 10**6), st.floats(0.05, 0.6), st.floats(1, 30), st.floats(0.7, 6))
def test_the_grid_finds_what_brute_force_finds_once_each(dim, space, span, seed, reach, coarseness, size):
    random = np.random.default_rng(seed)
    steps = random.normal(size=(FIBERS, SEGMENTS + 1, dim)) + random.normal(size=(FIBERS, 1, dim))
    segments, spacing = random.integers(1, SEGMENTS + 1, FIBERS), random.uniform(0.1, 0.6, FIBERS)
    steps *= spacing[:, None, None] / np.linalg.norm(steps, axis=-1, keepdims=True)
    steps *= (np.arange(SEGMENTS + 1) <= segments[:, None])[..., None]
    points = steps.cumsum(1) + random.uniform(-3, 3, (FIBERS, 1, dim))
    fibers = cj.Fibers.straight(length=3, rigidity=1, count=FIBERS, dim=dim).with_fields(
        points=jnp.array(points), segments=jnp.array(segments), length=jnp.array(spacing * segments)
    )
    sizes = size * random.uniform(1, 1.5, dim)
    period = sizes * {None: 0, cj.PeriodicBox: 1, cj.PeriodicStrip: np.arange(dim) < dim - 1}[space]
    near = points.reshape(-1, dim)[random.integers(FIBERS * (SEGMENTS + 1), size=HANDS)]
    position = near + random.normal(0, reach, near.shape) + period * random.integers(-2, 3, near.shape)
    around = Surroundings({"fibers": fibers, **({"space": space(sizes)} if space else {})})
    expected = found_by_brute_force(points, segments, position, reach, period)
    assert expected.sum() > 50
    search = Search(around, [cj.Hand(binding_range=reach)], jnp.array(position))
    np.testing.assert_array_equal(found_by_grid(search, coarseness, span), expected)
