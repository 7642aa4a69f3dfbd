"""Curves that are not one open filament."""

import numpy as np
from jaxtyping import Bool

from cytojax.traces.geometry import Offsets, Points, Stack, stacks, step_lengths, without_repeats

PerCurve = Bool[np.ndarray, " curves"]
_LARGEST_GAP = 10
_FEWEST_RING_POINTS = 8
_ROUND = 0.75


def find_faults(
    points: Points, offsets: Offsets, marked_closed: PerCurve | None
) -> tuple[dict[str, PerCurve], PerCurve]:
    """The curves to leave out, each under one reason; and those whose points seem out of order.

    Where the file marks which curves are closed, it is believed about those that only nearly are.
    """
    points, offsets = without_repeats(points, offsets)
    single = np.diff(offsets) < 2
    closed, broken, zigzag = np.zeros((3, len(single)), dtype=bool)
    for batch, stack in stacks(points, offsets, fewest=3):
        closed[batch] = (stack[:, 0] == stack[:, -1]).all(axis=1)
        if marked_closed is None:
            closed[batch] |= _rings(stack)
        # z may be in another unit than x and y.
        broken[batch] = _have_gaps(stack[..., :2])
        zigzag[batch] = _zigzags(stack)
    if marked_closed is not None:
        closed |= marked_closed
    reasons = {
        "with fewer than two distinct points": single,
        "that are closed loops": closed & ~single,
        f"with a gap of over {_LARGEST_GAP} times their usual spacing "
        "(a stray point, or two filaments under one label)": broken & ~closed,
    }
    return reasons, zigzag & ~closed & ~broken


def _rings(stack: Stack) -> PerCurve:
    """Loops saved without their first point again: one more step, straight on, would close them."""
    if stack.shape[1] < _FEWEST_RING_POINTS:
        return np.zeros(len(stack), dtype=bool)
    closing = stack[:, 0] - stack[:, -1]
    steps = step_lengths(stack)
    near = np.linalg.norm(closing, axis=1) < 1.5 * np.median(steps, axis=1)
    # The ends of a long floppy chain may meet by chance, but it is a tangle and not a ring.
    radius = np.linalg.norm(stack - stack.mean(axis=1, keepdims=True), axis=2).mean(axis=1)
    near &= 2 * np.pi * radius > _ROUND * steps.sum(axis=1)
    leaving, arriving = stack[:, 2] - stack[:, 0], stack[:, -1] - stack[:, -3]
    pairs = (leaving, arriving), (leaving, closing), (arriving, closing)
    return near & np.all([(a * b).sum(axis=1) >= 0 for a, b in pairs], axis=0) & ~_zigzags(stack)


def _have_gaps(stack: Stack) -> PerCurve:
    steps = np.sort(step_lengths(stack), axis=1)
    # A stray point makes two long steps. Without them, the mean serves where points come in close pairs.
    usual = np.median(steps, axis=1)
    if steps.shape[1] > 2:
        usual = np.maximum(usual, steps[:, :-2].mean(axis=1))
    return (steps[:, -1] > _LARGEST_GAP * usual) & (usual > 0)


def _zigzags(stack: Stack) -> PerCurve:
    """Shuffled points turn back about four times in five; a traced filament almost never does."""
    steps = np.diff(stack, axis=1)
    reversals = ((steps[:, 1:] * steps[:, :-1]).sum(axis=2) < 0).sum(axis=1)
    return reversals > max(1, (stack.shape[1] - 2) / 3)
