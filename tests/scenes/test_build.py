"""The systems that scenes give, how edits change them, and what reports say of them."""

import jax
import numpy as np
import pytest
from scene_helpers import AS_IS, carried_out, load

import cytojax as cj
from cytojax.scenes.load import scene_from_text
from cytojax.scenes.scene import Edit, Report, Run


def structure(system):
    return jax.tree.structure(system), [
        (leaf.shape, leaf.dtype, leaf.weak_type) for leaf in jax.tree.leaves(system)
    ]


def rows(report):
    return np.array([line.split() for line in report.splitlines() if line and line[0] != "%"], float)


def test_a_scene_is_the_pytree_that_one_would_build_by_hand():
    system = load("new 2 rod { length = 3; range = 0 0, 0 1; direction = 1 0 }").system()
    fibers = cj.Fibers.straight(length=[3, 3], rigidity=2, segmentation=1, position=[(0, 0), (0, 1)])
    by_hand = cj.System(
        {"cell": cj.SphereShape(5), "rod": fibers.in_state(minus=0, plus=0)},
        time_step=0.01,
        viscosity=0.1,
        noise="plain",
        max_iterations=1000,
    )
    assert structure(system) == structure(by_hand)
    jax.tree.map(lambda ours, theirs: np.testing.assert_allclose(ours, theirs, atol=1e-15), system, by_hand)


_MIXED = f"""
set fiber tube {{ rigidity = 20; confine = inside, 50; activity = classic
    growing_speed = 0.2; shrinking_speed = -1; binding_key = 2 }}
change rod {{ binding_key = 1 }}; change grip {{ binding_key = 1 }}
change block {{ confine = all_inside, 30 }}
new rod {{ length = 2; {AS_IS}; attach = post, 0.5, plus_end }}
new star {{ solid = block; radius = 0.5; type = regular; fibers = 2, tube, ( length = 1; plus_end = shrink )
    position = 0 2; orientation = off }}
new rod {{ shape = 0 0, 1 0, 1 1; position = 0 -2; orientation = off }}
new block {{ point1 = 1 0, 0.5; point2 = 0 1, 0, tag; {AS_IS} }}
new post {{ position = 0 -0.5; attach = rod1, 1 }}
new link {{ attach1 = rod1, 0; attach2 = rod2, 0 }}; new link ( 3 0 )
"""
_TABLES = [
    "fiber:point",
    "fiber:end",
    "fiber:length",
    "single:state",
    "single:force",
    "couple",
    "couple:state",
    "couple:link",
    "solid",
    "aster",
]
_REPORTS = "".join(f"report {table} *\n" for table in _TABLES)


@pytest.fixture(scope="module")
def mixed():
    """Three systems: as made, after changes of numbers, and after an edit that only rebuilds."""
    changes = """change tube { growing_speed = 0.4; confine = inside, 70 }; change cell { radius = 6 }
        change system { viscosity = 2; time = 3 }; run 1 system; change system { time = 0 }; delete 0 rod"""
    scene = load(
        f"{_MIXED}{_REPORTS}run 1 system\n{changes}\n{_REPORTS}",
        set={"star:outer_stiffness": 400},
    )
    return scene, *carried_out(scene)


def test_parameters_have_cytosims_addresses(mixed):
    system = mixed[1][0]
    expected = {
        "rod:rigidity": 2,
        "tube:growing_speed": 0.2,
        "tube:confine_stiffness": 50,
        "grip:unbinding_force": 3,
        "star:stiffness": 1000,
        "star:outer_stiffness": 400,
        "link:length": 0,
        "cell:radius": 5,
    }
    assert {address: system.parameters()[address] for address in expected} == expected
    assert system["grip"].fibers == ("rod",)


def test_changing_numbers_keeps_the_structure_and_values_set_from_outside(mixed):
    scene, (first, second, _), _ = mixed
    assert structure(first) == structure(second)
    assert [
        second[key]
        for key in ("tube:growing_speed", "tube:confine_stiffness", "cell:radius", "viscosity", "time")
    ] == [0.4, 70, 6, 2, 3]
    system = first.set({"rod:rigidity": 9})
    for edit in [operation for operation in scene.operations() if isinstance(operation, Edit)][1:]:
        system = edit.apply(system, np.random.default_rng(0))
        assert (system["rod:rigidity"], system["tube:growing_speed"]) == (9, 0.4)


def test_rebuilding_loses_nothing(mixed):
    _, (_, second, third), reports = mixed
    assert reports[: len(_TABLES)] == reports[len(_TABLES) :]
    for name in ("rod", "block", "tag", "post", "link", "star-outer-tube-block"):
        jax.tree.map(
            lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12), second.parts[name], third.parts[name]
        )


def test_reports_have_cytosims_layout_and_the_systems_values(mixed):
    system, report = mixed[1][0], dict(zip(_TABLES, mixed[2], strict=False))
    assert report["fiber:point"].startswith("% time 0.000000\n\n         1 -1.0000   +0.0000      0.0000\n")
    assert report["fiber:point"].endswith(
        "\n         4 +1.0000   -2.0000      1.4142\n         4 +1.0000   -1.0000      0.0000\n% end\n\n"
    )
    assert rows(report["fiber:end"])[:, :4].tolist() == [
        [1, 1, 2, 0],
        [2, 2, 1, 4],
        [2, 3, 1, 4],
        [1, 4, 2, 0],
    ]
    assert (
        "\ntube                         2     1.000     0.000     1.000     1.000       2.0       0.0\n"
        in report["fiber:length"]
    )
    np.testing.assert_allclose(rows(report["single:state"])[:2, 4:8], [(0, 0, 1, 1.5), (0, -50, 1, 1)])
    np.testing.assert_allclose(rows(report["single:state"])[:2, 4:6], system["post:force"])
    assert report["single:force"].split()[3:7] == ["post", "25.0000", "50.0000", "0.5000"]
    assert report["couple"].split()[3:10] == ["link", "2", "2", "1", "0", "0", "1"]
    np.testing.assert_allclose(rows(report["couple:link"]), [(1, 1, 1, 0, 4, 0, 100 * 5**0.5, 1)], atol=1e-4)
    np.testing.assert_allclose(rows(report["couple:state"])[:, 3:5], [(-0.5, -1), (3, 0)])
    np.testing.assert_allclose(rows(report["solid"])[:, :4], [(1, 1, 0, 2), (1, 2, 1, 0)])
    assert rows(report["aster"]).tolist() == [[1, 1, 0, 2]]


def test_report_options():
    scene = load(
        f"new rod {{ {AS_IS} }}; report rod:points out/a.txt {{ append = 0; precision = 1; verbose = 0 }}\n"
        "report fiber:point * { verbose = 7 }"
    )
    first, second = (operation for operation in scene.operations() if isinstance(operation, Report))
    assert (first.file.parts, first.append, second.file, second.append) == (
        ("out", "a.txt"),
        False,
        None,
        True,
    )
    assert (
        first.text(scene.system())
        == "\n         1 -0.5      +0.0            0.0\n         1 +0.5      +0.0            0.0"
    )
    assert "\n% identity      posX      posY curvature\n" in second.text(scene.system())


def test_old_scenes_keep_the_meanings_of_their_time():
    old = """set simul demo { time_step = 0.01 }; set space cell { geometry = ( sphere 5 ) }; new space cell
        set fiber tube { rigidity = 1; activity = classic; growing_speed = 1
            catastrophe_rate = 0.1, 0.5; fate = rescue }
        new 2 fiber tube; run simul * { nb_steps = 3 }"""
    system = scene_from_text(old, strict=True).system()
    assert (system["tube:catastrophe_rate_stalled"], system["tube:rebirth_rate"]) == (0.5, np.inf)


@pytest.mark.slow
def test_a_scene_runs_through_nucleation_and_edits():
    scene = load(
        """set fiber tube { rigidity = 20; activity = grow; growing_speed = 1 }
        set hand seed { activity = nucleate; nucleate = inf, tube, ( length = 0.5; direction = 0 1 ) }
        set single site { hand = seed; stiffness = 1000; activity = fixed }; change system { kT = 0 }
        new 2 site { range = -1 0, 1 0 }
        run 11 system; change tube { growing_speed = 3 }; run 11 system; report fiber:end *
        new site ( 0 0 ); delete 1 tube; report single:position *"""
    )
    system, reports = None, []
    for operation in scene.operations():
        if isinstance(operation, Run):
            system = cj.simulate(system, 0, operation.steps).system
        elif isinstance(operation, Edit):
            system = operation.apply(system, np.random.default_rng(0))
        else:
            reports.append(rows(operation.text(system)))
    np.testing.assert_allclose(
        reports[0][:, [1, 2, 4, 5]], [(1, 0.93, -1, 0.93), (2, 0.93, 1, 0.93)], atol=1e-3
    )
    assert np.count_nonzero(reports[1][:, 4]) == 1 and len(reports[1]) == 3
    assert (system.step_count, system["tube:alive"].sum()) == (22, 1)


def test_fibers_come_and_go_in_one_structure_and_identities_are_not_reused():
    edits = ["new 5 rod", "new 2 rod", "delete 3 rod", "delete rod", "new 8 rod", "delete 0 rod"]
    systems, reports = carried_out(load("".join(f"{edit}; report fiber *\n" for edit in edits)))
    assert all(structure(system) == structure(systems[1]) for system in systems[2:])
    assert [len(rows(report)) for report in reports] == [5, 7, 4, 0, 8, 8]
    assert rows(reports[-1])[:, 1].tolist() == list(range(8, 16))


@pytest.mark.slow
def test_fibers_that_start_far_through_their_wall_are_pushed_in():
    text = "change rod { segmentation = 0.5; confine = inside, 100 }; new 200 rod { length = 8 }"
    for seed, rigidity in enumerate([0.1, 10, 30]):
        system = load(text, set={"rod:rigidity": rigidity}).system(seed)
        before, after = (
            np.linalg.norm(s["rod:points"], axis=-1).max()
            for s in (system, cj.simulate(system, 0, 30).system)
        )
        assert before > 8 and after < 5.5
