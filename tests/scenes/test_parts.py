"""The less common parts that scenes make, against their definitions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from scene_helpers import AS_IS, load

import cytojax as cj
from cytojax.forces.protocol import Surroundings
from cytojax.forces.springs import total_forces
from cytojax.kinetics.dice import Dice
from cytojax.kinetics.growth import CappedGrowth, FiberEnd
from cytojax.kinetics.hands import HandLoad, Slider
from cytojax.numerics import streams
from cytojax.objects.protocol import Conditions

_ELL = jnp.array([(1, 1), (4, 1), (4, 2), (2, 2), (2, 4), (1, 4)], float)


@pytest.mark.parametrize(
    ("shape", "box", "volume"),
    [
        (cj.PolygonShape(_ELL), [(0, 0), (5, 5)], 5),
        (cj.PolygonShape(_ELL[::-1], height=2), [(0, 0, -2), (5, 5, 2)], 10),
        (cj.UprightCylinderShape(radius=1, bottom=1, top=3), [(-2, -2, 0), (2, 2, 4)], 2 * np.pi),
        (cj.BoxShape([4, 3], edge=1), [(-3, -2), (3, 2)], 8 + np.pi),
        (cj.TorusShape(radius=1, curvature=2), [(-4, -4, -2), (4, 4, 2)], 4 * np.pi**2),
    ],
)
def test_shapes_have_their_volume_and_project_on_their_surface(shape, box, volume):
    points = np.random.default_rng(0).uniform(*box, (20000, len(box[0])))
    offsets = jax.jit(jax.vmap(shape.offset_to_surface))
    distance, normal = map(np.asarray, offsets(points))
    assert (distance < 0).mean() * np.ptp(box, axis=0).prod() == pytest.approx(volume, rel=0.06)
    np.testing.assert_allclose(offsets(points - distance[:, None] * normal)[0], 0, atol=1e-7)


@jax.jit
def _forces(system, moves):
    around = Surroundings(system.parts)
    return total_forces(system.parts["c"].linearise(around), {"rod": moves}, {"rod": moves})["rod"]


@pytest.mark.parametrize(
    ("keys", "dim", "on_second", "turning_second"),
    [
        ("length = 0.2", 3, (-100, -30), 0),
        ("length = 0.2; activity = crosslink", 2, (-100, -30), -10),
        ("activity = slide", 2, (0, -50), 0),
        ("activity = fork; torque = 8, 0.5", 2, (-100, -50), 8 * np.sin(0.5)),
    ],
)
def test_couples_that_know_the_fibers_directions(keys, dim, on_second, turning_second):
    """The second hand is (1, 0.5) from the first, on a parallel fiber. The torque is about that hand."""
    system = load(
        f"""set couple c {{ hand1 = grip; hand2 = grip; stiffness = 100; {keys} }}
        new rod {{ length = 4; {AS_IS} }}; new rod {{ length = 4; position = 0 0.5; direction = 1 0 }}
        new c {{ attach1 = rod1, 1.5; attach2 = rod2, 2.5 }}""",
        dim=dim,
    ).system()
    points = np.asarray(system.parts["rod"].points)
    forces = np.asarray(_forces(system, 0 * points))
    np.testing.assert_allclose(forces.sum(1)[:, :2], [-np.array(on_second), on_second], atol=1e-9)
    arms = points[1] - points[1, 2:4].mean(0)
    assert (arms[:, 0] * forces[1, :, 1]).sum() == pytest.approx(turning_second, abs=1e-9)
    # The stiffness is that of a spring: it opposes any move.
    moves = np.random.default_rng(0).normal(size=points.shape)
    assert ((_forces(system, moves) - forces) * moves).sum() < 0


def _dice(step, count, time_step):
    return Dice(
        streams.substream(streams.stream_of(jax.random.key(0)), step),
        jnp.arange(count),
        jnp.ones(count, bool),
        time_step,
    )


def test_a_cap_of_two_units_lasts_as_long_as_theory_says():
    """A step here adds two units, so the chain of states must be solved within it."""
    count, time_step, g, h = 3000, 0.1, 20.0, 2.0
    model = CappedGrowth(cj.plus_end("f"), growing_speed=0.008 * g, hydrolysis_rate=h, shrinking_speed=-1)

    def step(state, number):
        end = FiberEnd(state, jnp.zeros(count), jnp.ones(count), jnp.zeros((count, 2)), state < 0, 0.0)
        change, after = model.step(end, _dice(number, count, time_step))
        return after, ((state > 0).sum(), ((state > 0) * change).sum())

    growing, added = (np.sum(total) for total in jax.lax.scan(step, jnp.ones(count, int), jnp.arange(400))[1])
    rates = np.array([[-2 * h, h, h, 0], [g, -g - h, 0, h], [0, g, -g - h, h], [0, g, 0, -g]])
    steps = np.linalg.solve(np.eye(3) - scipy.linalg.expm(time_step * rates)[:3, :3], np.ones(3))[0]
    assert growing / count == pytest.approx(steps, rel=0.05)
    assert added / (time_step * growing) == pytest.approx(0.008 * g, rel=0.02)


def test_a_slider_drifts_with_its_load_and_diffuses():
    count = 20000
    load = HandLoad(jnp.zeros((count, 2)), jnp.full(count, 3.0), jnp.full(count, 3.0), jnp.zeros(count))
    moves = np.asarray(
        jax.jit(lambda: Slider(mobility=2, diffusion=0.5).distance_moved(None, load, _dice(0, count, 0.1)))()
    )
    np.testing.assert_allclose([moves.mean(), moves.var()], [0.6, 0.1], rtol=0.04)


def test_own_viscosity_a_nearby_plane_and_a_tube_change_the_drag():
    system = load(
        """change rod { viscosity = 3; drag_model = 1, 0.0125 }; new rod { length = 2 }
        change ball { viscosity = 4 }; new ball { radius = 0.5 }
        change globe { piston_effect = 1 }; new globe { radius = 4 }"""
    ).system()
    conditions, stream = Conditions(1.0, system.viscosity, 0.0, False), streams.stream_of(jax.random.key(0))
    drags = jax.jit(
        lambda: [1 / system.parts[name].motion(conditions, stream).shifting[0] for name in ("ball", "globe")]
    )()
    np.testing.assert_allclose(system["rod"].drag(0.1), 2 * np.pi * 3 * 2 / np.arccosh(2))
    np.testing.assert_allclose(
        drags, [6 * np.pi * 4 * 0.5, 9 * np.pi**2 * 2**0.5 * 0.1 * 4 / (4 * 0.25**2.5)]
    )


def test_solids_of_one_group_keep_their_own_shapes():
    shapes = np.random.default_rng(0).normal(size=(2, 4, 3))
    solids = cj.Solids(shape=shapes, radius=0.1, position=[(0, 0, 0), (5, 0, 0)])
    mended = solids.with_fields(points=1.1 * solids.points).reshape().points
    np.testing.assert_allclose(
        mended - mended.mean(1, keepdims=True), shapes - shapes.mean(1, keepdims=True), atol=1e-9
    )
