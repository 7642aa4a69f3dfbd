import numpy as np
import pytest

import cytojax as cj


def build(dim=2, **parts):
    objects = {
        "rod": cj.Fibers.straight(length=[3, 2], rigidity=1, dim=dim),
        "ball": cj.Spheres(radius=1, surface=np.eye(dim), count=2),
        "body": cj.Solids(shape=np.eye(dim), radius=0.1, count=2),
    }
    return cj.System(objects | parts, time_step=0.01, viscosity=0.1)


@pytest.mark.parametrize(("space", "across"), [(cj.PeriodicBox([4, 6]), 1), (cj.PeriodicStrip([4, 6]), -5)])
def test_links_span_the_shortest_periodic_image(space, across):
    bead = cj.centre("bead")
    frame = build(
        bead=cj.Solids.beads(radius=0.1, position=(8.25, 5)),
        space=space,
        pin=cj.Pin(bead, (0, 0), stiffness=1),
        link=cj.Link(bead, cj.centre("ball", 0), stiffness=1),
        ring=cj.SlidingLink(bead, "rod", 0, stiffness=1),
        own=cj.Energy(lambda a, b: (a - b) @ (a - b) / 2, bead, cj.centre("rod", 1)),
    ).frame()
    for name, along in (("pin", -0.25), ("link", -0.25), ("ring", 0), ("own", -0.25)):
        np.testing.assert_allclose(frame[f"{name}:force"], [[along, across]], atol=1e-12, err_msg=name)


def test_an_aster_starts_relaxed_and_radial():
    parts = cj.aster("star", count=5, length=2, rigidity=1, radius=0.6, inner_radius=0.2, position=(1, 2, 3))
    frame = cj.System(parts, time_step=1, viscosity=1).frame()
    np.testing.assert_allclose([frame["star_inner:force"], frame["star_outer:force"]], 0, atol=1e-10)
    np.testing.assert_allclose(
        np.linalg.norm(frame["star_fibers:points"][:, -1] - np.array([1, 2, 3]), axis=1), 2.2
    )


def link(first, second=None, **values):
    return build(tie=cj.Link(first, second or cj.centre("rod", 0), **{"stiffness": 1, **values}))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: link(cj.centre("bal")), "In 'tie': .* no object named 'bal'. Did you mean 'ball'"),
        (lambda: link(cj.point("ball", 2)), "surface points run from 0 to 1"),
        (lambda: link(cj.point("body", 2)), "points run from 0 to 1"),
        (lambda: link(cj.plus_end("ball")), "is a place on fibers"),
        (lambda: link(cj.centre("body")), "several beads"),
        (lambda: link(cj.all_points("ball"), cj.centre("rod")), "name 4 and 2 places"),
        (lambda: link(cj.centre("ball"), rest_length=-1), "Link:rest_length must be"),
        (lambda: link(cj.centre("ball"), stiffness=[1, 2, 3]), "In 'tie': stiffness must be one number"),
        (lambda: build(ring=cj.SlidingLink(cj.centre("rod"), "ball", stiffness=1)), "no fibers named 'ball'"),
        (lambda: build(wall=cj.Confinement("rod", "cell", stiffness=1)), "no shape named 'cell'"),
        (lambda: build(own=cj.Energy(lambda x: x, cj.centre("rod"))), "must be one number"),
        (lambda: build(a=cj.PeriodicBox(1), b=cj.PeriodicStrip(1)), "Keep one"),
        (
            lambda: cj.aster("star", count=3, length=0.2, rigidity=1, radius=0.5),
            "star: the length of a fiber",
        ),
    ],
)
def test_impossible_links_are_refused_by_name(make, message):
    with pytest.raises(cj.InputError, match=message):
        make()
