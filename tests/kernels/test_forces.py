"""Each force's kernel against the springs that JAX makes of that force."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from twins import assert_same, scrambled, seeds, shares, system_of

import cytojax as cj
from cytojax.forces.protocol import Surroundings
from cytojax.forces.springs import total_forces
from cytojax.kernels.backend import library_for
from cytojax.kernels.forces import has_kernel, summed_forces
from cytojax.kernels.packing import SHAPES, Members, tether_of
from cytojax.kernels.tables.parts import Conditions, Tether
from cytojax.numerics.streams import stream_of
from cytojax.simulation.mechanics import Problem

DIMS = pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
TETHERED = """set simul system { time_step = 0.01; viscosity = 0.1 }
set space cell { shape = periodic }
new cell { length = 2, 3, 4 }
set fiber rod { rigidity = 2; segmentation = 0.5 }
set hand grip { binding = 0, 0.01 }
new 3 rod { length = 1.5 }
"""
PAIR = "hand1 = grip; hand2 = grip; diffusion = 1"
MOLECULES = [
    ("single", "hand = grip; activity = fixed"),
    ("single", "hand = grip; activity = fixed; length = 0.4"),
    ("couple", PAIR),
    ("couple", f"{PAIR}; length = 0.4"),
    ("couple", f"{PAIR}; length = 0.4; activity = crosslink"),
    ("couple", f"{PAIR}; activity = slide"),
    ("couple", f"{PAIR}; activity = fork; torque = 8, 0.5"),
]


@jax.jit
def both(system, seed, moves):
    """The kernels' table, and JAX's force without noise, with it, and after `moves`."""
    stream, around = stream_of(jax.random.key(seed)), Surroundings(system.parts)
    assert all(has_kernel(force, around) for force in system.forces.values())
    members, conditions = Members(around), Conditions(system.time_step, system.kT, True, stream)
    table = summed_forces(library_for("kernels", system.dim), members, members.table(), conditions, {})[0]
    step = Problem.of(system, stream)
    quiet, noisy, points = list(step._springs().values()), step.equations().springs, step._points
    totals = [
        total_forces(*each) for each in ((quiet, points), (noisy, points), (quiet, points, {"rod": moves}))
    ]
    return table, [total["rod"] for total in totals]


def assert_same_forces(system, seed):
    rods = system.parts["rod"]
    moves = np.random.default_rng(seed).normal(size=rods.points.shape) * np.asarray(rods.mask)[..., None]
    table, expected = jax.device_get(both(system, seed, moves))
    dim, moves = system.dim, moves.reshape(-1, system.dim)
    written = (np.asarray(rods.mask) & (table.involvement > 0)[:, None]).reshape(-1, 1)
    force, noise, diagonal, to_next = (
        np.where(written, column.reshape(len(moves), -1), 0).reshape(-1, *shape)
        for column, shape in zip(table[1:5], [(dim,), (dim,), (dim, dim), (dim, dim)], strict=True)
    )
    lost = np.einsum("pab,pb->pa", diagonal, moves)
    lost[:-1] += np.einsum("pab,pb->pa", to_next[:-1], moves[1:])
    lost[1:] += np.einsum("pab,pa->pb", to_next[:-1], moves[:-1])
    pairs = table.pairs
    for k in range(pairs.number[0]):
        first, second = (slice(ends[k], ends[k] + 2) for ends in (pairs.first, pairs.second))
        (on_first, on_second), matrix = (
            pairs.weights.reshape(-1, 2, 2)[k],
            pairs.stiffness.reshape(-1, dim, dim)[k],
        )
        lost[first] += np.outer(on_first, matrix @ (on_second @ moves[second]))
        lost[second] += np.outer(on_second, (on_first @ moves[first]) @ matrix)
    expected = [np.where(np.asarray(rods.mask)[..., None], total, 0).reshape(-1, dim) for total in expected]
    assert_same([force, force + noise, force - lost], expected, 1e-6)


@functools.cache
def tethered(dim):
    kinds = (
        f"set {kind} m{k} {{ {keys}; stiffness = 3 }}\nnew 6 m{k}\n"
        for k, (kind, keys) in enumerate(MOLECULES)
    )
    system = system_of(TETHERED + "".join(kinds), dim, noise="balanced")
    tie = cj.Link(cj.plus_end("rod"), cj.centre("rod"), stiffness=2, rest_length=0.3)
    parts = cj.System({"rod": system.parts["rod"], "tie": tie}, time_step=1, viscosity=1).parts
    return system.with_fields(parts=system.parts | {"tie": parts["tie"]})


@DIMS
@given(seeds, shares)
def test_links_and_every_kind_of_tether(dim, seed, bound):
    system = tethered(dim)
    couples = system.of_kind(cj.Couples)
    assert set(map(tether_of, couples.values())) == set(Tether) - {Tether.NONE}
    assert set(map(tether_of, system.of_kind(cj.Singles).values())) == {Tether.PLAIN, Tether.SIDE}
    system = scrambled(system, seed, 1.0, bound)
    # With both hands on one segment, rounding alone would decide which side of it a spring chooses.
    with_sides = (Tether.SIDE, Tether.CROSSLINK, Tether.FORK)
    sided = {name: part for name, part in system.of_kind(cj.Couples).items() if tether_of(part) in with_sides}
    for name, part in sided.items():
        apart = jnp.where(part.fiber[0] == part.fiber[1], -1, part.fiber[1])
        sided[name] = part.with_fields(fiber=part.fiber.at[1].set(apart)).with_room(part.count)
    assert_same_forces(system.with_fields(parts=system.parts | sided), seed)


def shapes(dim):
    size, corners = (
        jnp.array([2.0, 1.4, 1.0])[:dim],
        jnp.array([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1.0)]),
    )
    return [
        cj.SphereShape(0.8),
        cj.CapsuleShape(radius=0.5, length=2),
        cj.CylinderShape(radius=0.5, length=1.5),
        cj.EllipsoidShape(size / 2),
        cj.BoxShape(size),
        cj.PeriodicStrip(size),
        cj.BoxShape(size, edge=0.3),
        cj.PeriodicStrip(size, middle=0.2),
        cj.PeriodicTube([2, 1.4, 1.4]) if dim == 3 else cj.SphereShape(1),
        cj.UprightCylinderShape(radius=0.7, bottom=-0.2, top=0.6) if dim == 3 else cj.SphereShape(1.1),
        cj.TorusShape(radius=0.4, curvature=0.9),
        cj.PolygonShape(corners, height=1),
    ]


def test_every_shape_with_a_wall_is_tried():
    assert set(map(type, shapes(3))) == set(SHAPES) - {cj.PeriodicBox}


@functools.cache
def walled(dim, number):
    side = ("inside", "surface", "outside")[(number + dim) % 3]
    parts = {"rod": cj.Fibers.straight(length=2, rigidity=1, count=7, dim=dim), "cell": shapes(dim)[number]}
    return cj.System(
        parts | {"wall": cj.Confinement("rod", "cell", stiffness=5, side=side)}, time_step=1, viscosity=1
    )


@DIMS
@pytest.mark.parametrize("number", range(12))
@settings(max_examples=8)
@given(seeds, shares)
def test_walls(dim, number, seed, alive):
    assert_same_forces(scrambled(walled(dim, number), seed, alive), seed)
