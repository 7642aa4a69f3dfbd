"""Singles and couples: diffusion, bridging, forces, and mistakes in building them."""

import numpy as np
import pytest
from events import at, hands, probability, run_events, system_of, track
from physics import assert_mean

import cytojax as cj

COUNT = 4000


def positions(parts):
    return parts["molecules"].position


def diffusing(start, diffusion, cell=None, side="inside"):
    singles = cj.Singles.diffusing(
        "hand", at(start, COUNT), diffusion=diffusion, shape=cell and "cell", side=side
    )
    parts = {"track": track(dim=len(start)), "hand": cj.Hand(fibers=[]), "molecules": singles}
    return np.asarray(
        run_events(system_of(**parts, **({"cell": cell} if cell else {})), 100, positions)[0][-1]
    )


def test_free_molecules_spread_as_2_dim_d_t():
    assert_mean((diffusing((0, 0, 0), 3) ** 2).sum(1), 6 * 3 * 1)


@pytest.mark.parametrize("diffusion", [2, np.inf])
def test_molecules_fill_their_shape_evenly(diffusion):
    squares = (diffusing((0.9, 0), diffusion, cj.SphereShape(1)) ** 2).sum(1)
    assert squares.max() <= 1 + 1e-12
    assert_mean(squares, 0.5, bias=0.02)


def test_molecules_stay_on_a_surface_and_in_a_periodic_box():
    np.testing.assert_allclose(np.linalg.norm(diffusing((2, 0), 1, cj.SphereShape(2), "surface"), axis=1), 2)
    wrapped = diffusing((0, 0), 5, cj.PeriodicBox(2))
    assert np.abs(wrapped).max() <= 1
    assert_mean(wrapped**2, 1 / 3)


@pytest.mark.parametrize(("side", "mean_square"), [("inside", 4 / 5), ("surface", 4 / 3)])
def test_random_positions_are_uniform(side, mean_square):
    assert_mean(cj.random_positions(cj.SphereShape(2), COUNT, 0, dim=3, side=side)[:, 0] ** 2, mean_square)


def test_a_diffusing_motor_is_carried_along_and_dropped_at_the_end():
    singles = cj.Singles.diffusing("hand", [(49, 0.005)], diffusion=0)
    hand = cj.Motor(binding_rate=1e4, unloaded_speed=2, stall_force=1)
    path = run_events(system_of(track=track(), hand=hand, molecules=singles), 100, positions)[0][:, 0]
    np.testing.assert_allclose(path[np.array([26, -1])], [(49.5, 0), (50, 0)], atol=0.021)


def crossing(**options):
    """Couples at a point on four fibers, at 0°, 30°, 90° and 170°, with their first hands on the first."""
    angles = np.radians([0, 30, 90, 170])
    fibers = cj.Fibers.straight(
        length=0.6, rigidity=1, direction=np.stack([np.cos(angles), np.sin(angles)], 1)
    )
    couples = cj.Couples("hand", "hand", at((0, 0), COUNT), stiffness=1, diffusion=0, **options)
    return fibers, couples


@pytest.mark.parametrize(
    ("specificity", "reached"), [(None, {1, 2, 3}), ("parallel", {1}), ("antiparallel", {3})]
)
def test_couples_bridge_to_other_fibers_at_the_angles_that_they_allow(specificity, reached):
    fibers, couples = crossing(specificity=specificity)
    system = system_of(
        fibers=fibers, hand=cj.Hand(binding_rate=30), molecules=couples.bound_to(cj.centre("fibers", 0))
    )
    second = np.asarray(run_events(system, 1, hands)[1]["molecules"].fiber[1])
    assert set(second) == reached | {-1}
    assert_mean(second >= 0, probability(30 * len(reached)))


@pytest.mark.parametrize(("trans_activated", "shares"), [(False, [0.5, 0.5]), (True, [1, 0])])
def test_a_free_couple_binds_with_one_hand_at_half_its_rate(trans_activated, shares):
    fibers, couples = crossing(trans_activated=trans_activated)
    bound = run_events(system_of(fibers=fibers, hand=cj.Hand(binding_rate=30), molecules=couples), 1, hands)[
        0
    ][0][0]
    assert not bound.all(0).any()
    assert_mean(bound.any(0), probability(4 * 15 * (2 - trans_activated)))
    np.testing.assert_allclose(bound.sum(1) / bound.sum(), shares, atol=4 * 0.5 / bound.sum() ** 0.5)


def test_links_pull_by_their_stretch_across_groups_and_periodic_edges():
    system = system_of(
        box=cj.PeriodicBox(10),
        a=track(2, position=(0, 4.9)),
        b=track(2, position=(0, -4.8)),
        bead=cj.Solids.beads(radius=0.1, position=(0, 4.5)),
        hand=cj.Hand(),
        couple=cj.Couples("hand", "hand", at((0, 0), 2), stiffness=10, rest_length=0.1, diffusion=0).bound_to(
            cj.centre("b"), cj.centre("a"), which=1
        ),
        cargo=cj.Singles.carried("hand", cj.centre("bead"), stiffness=5, copies=2).bound_to(
            cj.centre("a"), 0
        ),
    )
    frame = system.frame()
    np.testing.assert_allclose(frame["couple:force"], [(0, 0), (0, -2)], atol=1e-12)
    np.testing.assert_allclose(frame["cargo:force"], [(0, -2), (0, 0)], atol=1e-12)


def grafted(hand="hand", position=(0, 0)):
    return cj.Singles.grafted(hand, position, stiffness=1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cj.Hand(binding_rate=-1), "Hand:binding_rate must be finite and zero or more"),
        (lambda: cj.Hand(hold_growing_end=2), "from 0 to 1"),
        (lambda: cj.Hand(binding_rate=[1, 2]), "must be one number"),
        (lambda: cj.Hand(bind_only_end="tip"), "must be one of"),
        (lambda: cj.Motor(unloaded_speed="fast", stall_force=1), "unloaded_speed must be a number"),
        (lambda: grafted(cj.Hand()), "take the name that a hand has"),
        (lambda: grafted(position=[1, 2, 3, 4]), "2 or 3 coordinates"),
        (lambda: grafted().bound_to(cj.centre("track"), 1), "from 0 to 0"),
        (lambda: cj.Singles.diffusing("hand", (0, 0), diffusion=np.inf), "Name one"),
        (lambda: system_of(track=track(), hands=cj.Hand(), m=grafted()), "In 'm'.*Did you mean 'hands'"),
        (lambda: system_of(track=track(), hand=cj.Hand(fibers="trak"), m=grafted()), "Did you mean 'track'"),
        (
            lambda: system_of(track=track(dim=3), hand=cj.Hand(), m=grafted()),
            "are 2D, but the objects are 3D",
        ),
        (lambda: system_of(b=cj.Solids.beads(radius=1), hand=cj.Hand(), m=grafted()), "no fibers to bind"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(cj.InputError, match=message):
        build()
