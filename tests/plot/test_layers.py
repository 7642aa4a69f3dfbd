"""What is drawn is where the run had it, from memory or from a store, and periodic space is folded."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cytojax as cj
from cytojax.plot.layers import Frame
from cytojax.plot.recording import frames_of


def segments_of(line):
    pairs = np.stack([line[:-1], line[1:]], axis=1)
    return pairs[np.isfinite(pairs).all((1, 2))]


@given(st.integers(0, 1000), st.sampled_from([(2, 3), (1, 0), (1, 2, 3), (2, 2, 0)]))
def test_folding_cuts_lines_at_the_faces_and_loses_nothing(seed, period):
    period = np.array(period, float)
    fibers = np.random.default_rng(seed).normal(0, 3, (3, 5, len(period)))
    fibers[1, 3:] = np.nan
    folded = segments_of(Frame({("rod", "fiber"): fibers}, period).visible()["rod", "fiber"])
    assert (np.abs(folded) <= np.where(period, period / 2 + 1e-12, np.inf)).all()
    spans = np.diff(folded, axis=1)[:, 0]
    np.testing.assert_allclose(np.abs(spans).sum(0), np.nansum(np.abs(np.diff(fibers, axis=1)), (0, 1)))
    # Every piece is an image of a piece of the fibers: its integral of a periodic function is the same.
    wave = 2 * np.pi / np.where(period, period, 7)

    def integral(segments):
        return np.abs(np.diff(np.exp(1j * segments @ wave), axis=1).sum())

    whole = np.concatenate([segments_of(fiber) for fiber in fibers])
    assert integral(folded) == pytest.approx(integral(whole))


def test_links_and_bound_hands_follow_the_frame_and_span_the_shortest_way():
    parts = {
        "space": cj.PeriodicBox(4),
        "rod": cj.Fibers.straight(length=1, rigidity=1, position=(1.3, 0)),
        "bead": cj.Solids.beads(radius=0.1, position=(-1.7, 0)),
        "tie": cj.Link(cj.plus_end("rod"), cj.centre("bead"), stiffness=1),
        "hand": cj.Hand(binding_rate=1, binding_range=0.1, unbinding_rate=0),
        "lawn": cj.Singles.grafted("hand", [(1.3, 0.2), (0, 1)], stiffness=1).bound_to(cj.centre("rod"), 0),
    }
    system = cj.System(parts, time_step=1, viscosity=1)
    earlier = system.set({"bead:points": [[(-1.5, 0)]]})
    values = jax.tree.map(lambda *rows: np.stack(rows), earlier.frame(), system.frame())
    for frame, x in zip(frames_of(system, values, [0, 1]), (-1.5, -1.7), strict=True):
        seen = frame.visible()
        np.testing.assert_allclose(segments_of(seen["tie", "link"])[..., 0], [[1.8, 2], [-2, x]])
        np.testing.assert_allclose(seen["bead", "ball"], [[x, 0, 0.1]])
        np.testing.assert_allclose(seen["rod", "tip"], [[1.8, 0]])
        np.testing.assert_allclose(seen["lawn", "hand"], [[1.3, 0]], atol=1e-12)
        np.testing.assert_allclose(segments_of(seen["lawn", "link"]), [[[1.3, 0.2], [1.3, 0]]], atol=1e-12)
