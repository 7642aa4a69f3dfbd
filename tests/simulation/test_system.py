import subprocess
import sys

import jax
import numpy as np
import pytest
from physics import segment_lengths

import cytojax as cj


def build(parts=(), **settings):
    rods = cj.Fibers.straight(length=[2, 1], rigidity=1)
    return cj.System({"rod": rods, **dict(parts)}, **{"time_step": 0.01, "viscosity": 0.1, **settings})


def test_importing_changes_no_jax_setting():
    code = "import jax; before = dict(jax.config.values); import cytojax; "
    code += "assert all(jax.config.values[key] == value for key, value in before.items())"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_values_are_read_and_set_by_address():
    system = build({"pin": cj.Pin(cj.centre("rod"), (0, 1), stiffness=2)})
    changed = system.set({"pin:stiffness": [3, 4], "kT": 0, "rod:length": 4})
    assert (system["pin:stiffness"], changed["kT"]) == (2, 0)
    np.testing.assert_allclose(changed["pin:force"], [[0, 3], [0, 4]], atol=1e-12)
    np.testing.assert_allclose(segment_lengths(changed["rod"].points), [[1, 1, 1, 1], [2, 2, 0, 0]])


@pytest.mark.parametrize(
    ("place", "x"),
    [
        (cj.minus_end("rod"), [-1, -0.5]),
        (cj.plus_end("rod", 1), [0.5]),
        (cj.along("rod", [0.2, 1.0]), [-0.8, 0.5]),
        (cj.along("rod", [0.2, 1.7], which=0), [-0.8, 0.7]),
        (cj.point("rod", 1), [-0.5, 0]),
    ],
)
def test_places_are_where_they_say(place, x):
    np.testing.assert_allclose(build({"pin": cj.Pin(place)})["pin:position"][:, 0], x, atol=1e-12)


def test_unused_points_bear_no_force():
    assert build({"flow": cj.Load(cj.all_points("rod"), (1, 0))}).frame()["flow:force"].sum() == 5 + 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: build(time_step=0), "time_step must be finite and more than zero"),
        (lambda: build(kT=[1, 2]), "kT must be one number"),
        (lambda: build(noise="white"), "'balanced' or 'plain'"),
        (lambda: build({"a:b": cj.Pin(cj.centre("rod"))}), "cannot name a part"),
        (lambda: build({"x": 3}), "Part 'x' is a int"),
        (lambda: build({"b": cj.Fibers.straight(length=1, rigidity=1, dim=3)}), "'rod' is 2D, 'b' is 3D"),
        (
            lambda: build({"p": cj.Pin(cj.centre("rods"))}),
            "In 'p': .* no object named 'rods'. Did you mean 'rod'",
        ),
        (lambda: build({"p": cj.Pin(cj.centre("rod", 2))}), "In 'p': .* no member 2"),
        (lambda: build({"p": cj.Pin(cj.centre("rod", -1))}), "no member -1"),
        (lambda: build({"p": cj.Pin(cj.along("rod", 1.5))}), "on member 1, distances run from 0 to 1"),
        (lambda: build({"p": cj.Pin(cj.point("rod", 3))}), "on member 1, points run from 0 to 2"),
        (lambda: build({"p": cj.Pin(cj.along("rod", [0, 0, 0]))}), "3 values for 2 members"),
        (lambda: build({"p": cj.Load(cj.centre("rod"), (1, 0, 0))}), "In 'p': force must be one vector of 2"),
        (lambda: cj.Pin("rod"), "acts at a place"),
        (lambda: cj.Pin(cj.centre("rod"), stiffness=-1), "Pin:stiffness"),
        (lambda: cj.Clamp(cj.centre("rod")), "Use a Pin"),
        (lambda: cj.Clamp(cj.plus_end("rod"), direction=(0, 0)), "norm of Clamp:direction"),
        (lambda: cj.centre("rod", 0.5), "whole number"),
        (lambda: build().set({"rod:rigidity": -1}), "rod:rigidity must be"),
        (lambda: build().set({"rod:rigidity": [1, 2, 3]}), "one for each of 2"),
        (
            lambda: build().set({"rod:points": np.zeros((2, 3, 2))}),
            r"rod:points must keep its shape \(2, 5, 2\)",
        ),
        (lambda: build()["rod:tension"], "Did you mean 'rod:tensions'"),
    ],
)
def test_impossible_systems_are_refused_by_name(make, message):
    with pytest.raises(cj.InputError, match=message):
        make()


def test_a_member_that_cannot_exist_is_refused():
    system = build({"pin": cj.Pin(cj.along("rod", 0.9))})
    with pytest.raises(cj.InputError, match=r"Member 1: In 'pin': along.* does not exist"):
        cj.ensemble(system, 0, 1, vary={"rod:length": [1, 0.5, 2]})


def test_forces_can_be_read_from_an_ensembles_last_state():
    system = build({"pin": cj.Pin(cj.centre("rod", 0), (0, 1))})
    members = jax.vmap(lambda stiffness: system.set({"pin:stiffness": stiffness}))(np.array([1.0, 2.0]))
    np.testing.assert_allclose(members["pin:force"], [[[0, 1]], [[0, 2]]], atol=1e-12)
