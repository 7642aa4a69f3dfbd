"""From a traced curve to its bending modes: average noisy points, unroll the curve, and decompose it.

The unrolled deflection y(s) is the running integral of the tangent angle. For a worm-like chain it is an
integrated Brownian motion however strongly the chain bends, and tracking noise across the filament adds to y
as it is. Noise along it only slides points along y.

The modes are found at the curve's own points, so nothing is resampled. They are the eigenvectors
of the chain's covariance there, and tend to the modes of a free beam as the points grow many.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float
from numpy.polynomial.legendre import legvander
from scipy.linalg import cho_solve_banded, cholesky_banded

from cytojax.inference.rigidity.prepare import MIN_POINTS, Curve, Filament
from cytojax.objects.fiber_shapes import arc_lengths
from cytojax.traces.geometry import outlines, packed

# Noise over spacing. Below this, noise lengthens chords by under 1%, which the model corrects.
_NOISE_PER_SPACING = 0.1
# The mean square turn between chords up to which coarser points still follow the bends, in rad².
_GENTLE_TURN = 0.1
# The modes of n points cost n³. Beyond these counts, points are averaged if the turns stay gentle,
# and then snapshots are cut into pieces and movies averaged regardless.
_ENOUGH_POINTS = 64
_MOST_POINTS = 128
_SAMPLE_CURVES = 100
_MEAN_SHAPE_DEGREE = 9
_BATCH_ENTRIES = 500_000
# The first roots of cos(a) cosh(a) = 1. The rest are (k + 1/2) π to eight digits.
_BEAM_ROOTS = (4.730040745, 7.853204624, 10.995607838, 14.137165491, 17.278759657)


@dataclass(frozen=True)
class Coarse:
    """A curve whose points are each the mean of `counts` traced points."""

    points: Curve
    counts: Float[np.ndarray, " points"]


def choose_group_sizes(filaments: Sequence[Filament]) -> list[int]:
    """How many traced points to average into one, for each filament."""
    points = np.array([statistics.median(map(len, f.curves)) for f in filaments])
    spacing = np.array([f.length for f in filaments]) / (points - 1)
    curves = [(curve, step) for f, step in zip(filaments, spacing, strict=True) for curve in f.curves]
    sample = curves[:: math.ceil(len(curves) / _SAMPLE_CURVES)]

    spacings, turns, noises = [], [], []
    for factor in np.unique(np.round(1.4 ** np.arange(24))):
        target = factor * np.median(spacing)
        grouped = [(curve, max(1, round(target / step))) for curve, step in sample]
        chains = [_averaged(curve, size).points for curve, size in grouped if len(curve) >= 6 * size]
        if 2 * len(chains) < len(sample):
            break
        turn, noise = _turn_and_noise(chains)
        spacings.append(target), turns.append(turn), noises.append(noise)  # type: ignore[func-returns-value]
    if not spacings:
        return [1] * len(filaments)

    # Past the spacing of least turning, the turns are the filament's own.
    straightest = int(np.argmin(turns))
    quiet = next((i for i in range(straightest) if noises[i] < _NOISE_PER_SPACING**2), straightest)
    gentle = max((s for s, turn in zip(spacings, turns, strict=True) if turn < _GENTLE_TURN), default=0.0)
    sizes = np.round(spacings[quiet] / spacing) if quiet else np.ones(len(filaments))
    sizes = np.maximum(sizes, np.minimum(np.ceil(points / _ENOUGH_POINTS), gentle // spacing))
    movie = np.array([len(f.curves) > 1 for f in filaments])
    sizes = np.maximum(sizes, movie * np.ceil(points / _MOST_POINTS))
    return [max(1, int(size)) for size in sizes]


def coarsen(curve: Curve, size: int) -> Coarse | None:
    """The curve with its points averaged in groups of about `size`, or None if too few remain."""
    if len(curve) < MIN_POINTS * size:
        return None
    coarse = _averaged(curve, size)
    while len(coarse.points) >= MIN_POINTS:
        bad = _unreliable_chords(coarse.points)
        if not bad.any():
            return coarse
        # Merge the two ends of such a chord; of two in a row, the second waits for the next pass.
        bad[1:] &= ~bad[:-1]
        starts = np.flatnonzero(np.concatenate([[True], ~bad]))
        counts = np.add.reduceat(coarse.counts, starts)
        sums = np.add.reduceat(coarse.points * coarse.counts[:, None], starts)
        coarse = Coarse(sums / counts[:, None], counts)
    return None


def pieces(coarse: Coarse) -> list[Coarse]:
    """A long snapshot cut into pieces, whose bends are independent of each other."""
    parts = np.array_split(np.arange(len(coarse.points)), math.ceil(len(coarse.points) / _MOST_POINTS))
    return [Coarse(coarse.points[part], coarse.counts[part]) for part in parts]


def _averaged(curve: Curve, size: int) -> Coarse:
    if size == 1:
        return Coarse(curve, np.ones(len(curve)))
    edges = np.round(np.linspace(0, len(curve), len(curve) // size + 1)).astype(int)
    counts = np.diff(edges).astype(float)
    return Coarse(np.add.reduceat(curve, edges[:-1]) / counts[:, None], counts)


def _unreliable_chords(points: Curve) -> np.ndarray:
    """Chords so short that noise sets their direction: one running backwards reads as a full loop."""
    chords = points[1:] - points[:-1]
    lengths = np.linalg.norm(chords, axis=1)
    usual = np.sort(lengths)[len(lengths) // 2]
    reverses = np.concatenate([[True], (chords[1:] * chords[:-1]).sum(axis=1) < 0, [True]])
    return (lengths <= 0.3 * usual) | (reverses[1:] & reverses[:-1] & (lengths < 0.6 * usual))


def _turn_and_noise(chains: list[Curve]) -> tuple[float, float]:
    """The mean square turn between chords, and (noise / spacing)², per direction of bending.

    With r = (noise / spacing)² and b = spacing / persistence length, turns have the variance
    6r + 2b/3 and neighbouring turns the covariance -4r + b/6.
    """
    variances, covariances = [], []
    for points in chains:
        chords = points[1:] - points[:-1]
        tangents = chords / np.maximum(np.linalg.norm(chords, axis=1, keepdims=True), 1e-300)
        turns = (tangents[1:] - tangents[:-1]) / math.sqrt(points.shape[1] - 1)
        variances.append((turns**2).sum(axis=1).mean())
        covariances.append((turns[1:] * turns[:-1]).sum(axis=1).mean())
    variance, covariance = np.array(variances), np.array(covariances)
    return float(np.median(variance)), float(np.median(variance - 4 * covariance) / 22)


@dataclass(frozen=True)
class Deflection:
    """y at the arc lengths `arc`, in one direction for a 2D curve and in two for a 3D curve."""

    arc: Float[np.ndarray, " points"]
    y: Float[np.ndarray, "points directions"]
    counts: Float[np.ndarray, " points"]


def unroll(curves: Sequence[Coarse]) -> list[Deflection]:
    """The deflections of one filament's successive curves."""
    deflections, normal = [], None
    for curve in curves:
        chords = curve.points[1:] - curve.points[:-1]
        arc = arc_lengths(curve.points)
        if chords.shape[1] == 2:
            complex_chords = chords[:, 0] + 1j * chords[:, 1]
            turns = np.angle(complex_chords[1:] / complex_chords[:-1])[:, None]
        else:
            turns, normal = _turns_in_space(chords / np.diff(arc)[:, None], normal)
        y = np.zeros((len(arc), turns.shape[1]))
        y[2:] = np.cumsum(np.cumsum(turns, axis=0) * np.diff(arc)[1:, None], axis=0)
        deflections.append(Deflection(arc, y, curve.counts))
    return deflections


def _turns_in_space(tangents: Curve, previous: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Turns in a frame carried along the curve without twist, and that frame's normal at the middle.

    The normal is the nearest to the `previous` curve's, so that modes keep their meaning in time.
    """
    normals = np.empty_like(tangents)
    normals[0] = np.cross(tangents[0], np.eye(3)[np.abs(tangents[0]).argmin()])
    normals[0] /= np.linalg.norm(normals[0])
    cosines = (tangents[1:] * tangents[:-1]).sum(axis=1)
    bisectors = (tangents[1:] + tangents[:-1]) / np.maximum(1 + cosines, 1e-12)[:, None]
    for i, bisector in enumerate(bisectors):
        normals[i + 1] = normals[i] - (normals[i] @ tangents[i + 1]) * bisector
    frames = normals + 1j * np.cross(tangents, normals)
    middle = len(frames) // 2
    if previous is not None:
        frames *= np.exp(-1j * np.angle(frames[middle] @ previous))
    directions = np.angle((frames[:-1] * tangents[1:]).sum(axis=1))
    turns = np.arccos(np.clip(cosines, -1, 1)) * np.exp(1j * directions)
    return np.stack([turns.real, turns.imag], axis=1), frames[middle].real


def without_mean_shape(
    deflections: Sequence[Deflection], starts: Float[np.ndarray, " frames"]
) -> list[Deflection]:
    """Take a movie's smooth mean shape from each frame, whose first point lies at `starts` along it.

    The likelihood integrates out a constant in each mode as well. But that is not enough for a
    large permanent bend, whose modes change whenever the traced points or ends do.
    """
    places = [start + d.arc for start, d in zip(starts, deflections, strict=True)]
    first, last = starts.min(), max(place[-1] for place in places)
    degree = int(np.clip(np.median([len(place) for place in places]) // 2, 2, _MEAN_SHAPE_DEGREE))
    sizes = np.array([len(place) for place in places])
    offsets = np.cumsum(sizes) - sizes
    place = 2 * (np.concatenate(places) - first) / (last - first) - 1
    columns = np.hstack([legvander(place, degree)[:, 2:], np.concatenate([d.y for d in deflections])])

    # Each frame has its own position and direction, so take a straight line from every column.
    centred = place - np.repeat(np.add.reduceat(place, offsets) / sizes, sizes)
    for line in (np.ones((len(place), 1)), centred[:, None]):
        share = np.add.reduceat(line * columns, offsets) / np.add.reduceat(line**2, offsets)
        columns -= line * np.repeat(share, sizes, axis=0)
    basis, y = columns[:, : degree - 1], columns[:, degree - 1 :]
    rest = y - basis @ np.linalg.lstsq(basis, y, rcond=1e-6)[0]
    return [replace(d, y=part) for d, part in zip(deflections, np.split(rest, offsets[1:]), strict=True)]


def locate_starts(curves: Sequence[Coarse], times: Float[np.ndarray, " frames"]) -> np.ndarray:
    """Where along the filament each trace begins, when its ends come and go or grow.

    A trace's middle slides along the filament for two reasons: the filament diffuses, a random
    walk; and the traced ends change, which does not add up. A smoother separates the two.
    """
    lengths = np.array([arc_lengths(curve.points)[-1] for curve in curves])
    if len(curves) < 8:
        return -lengths / 2
    shapes = outlines(*packed([curve.points for curve in curves]))
    tangents = np.gradient(shapes[1:] + shapes[:-1], axis=1)
    tangents /= np.maximum(np.linalg.norm(tangents, axis=2, keepdims=True), 1e-300)
    slides = ((shapes[1:] - shapes[:-1]) * tangents).sum(axis=2).mean(axis=1)

    # If one end alone changes, the middle follows half of the change in length.
    gaps, growth = np.diff(times), np.diff(lengths)
    share, drift = np.linalg.lstsq(np.stack([growth, gaps], axis=1), slides)[0]
    share = np.clip(share, -0.5, 0.5)
    slides = slides - share * growth - drift * gaps
    jitter = _jitter_in(slides, gaps / np.median(gaps), most=lengths.var() / 2)
    return share * lengths + jitter - lengths / 2


def _jitter_in(steps: np.ndarray, gaps: np.ndarray, most: float) -> np.ndarray:
    """The white part, of variance at most `most`, of a random walk plus white noise with these steps."""
    best, jitter = np.inf, np.zeros(len(steps) + 1)
    for ratio in (0.0, *np.geomspace(0.1, 1000, 9)):
        factor = cholesky_banded(np.array([np.full(len(gaps), -ratio), gaps + 2 * ratio]))
        solved = cho_solve_banded((factor, False), steps)
        scale = max(steps @ solved / len(steps), 1e-300)
        cost = len(steps) * np.log(scale) + 2 * np.log(factor[1]).sum()
        if cost < best and ratio * scale <= most:
            best, jitter = cost, -ratio * np.diff(solved, prepend=0, append=0)
    return jitter


@dataclass(frozen=True)
class CurveModes:
    """One curve's modes, the longest first.

    Attributes:
        amplitude: Scaled so that its variance is 1 / persistence length + noise² x `noise_gain`.
        wavenumber: The geometric mean over the beam modes that it is made of, in 1/µm.
    """

    amplitude: Float[np.ndarray, "modes directions"]
    noise_gain: Float[np.ndarray, " modes"]
    wavenumber: Float[np.ndarray, " modes"]


def decompose(deflections: Sequence[Deflection]) -> list[CurveModes]:
    """The modes of each curve: two fewer than it has points."""
    sizes = np.array([len(d.arc) for d in deflections])
    found: dict[int, CurveModes] = {}
    for size in np.unique(sizes):
        members = np.flatnonzero(sizes == size)
        for batch in np.array_split(members, 1 + len(members) * size**2 // _BATCH_ENTRIES):
            arrays = _decompose_batch(
                np.array([deflections[i].arc for i in batch]),
                np.array([deflections[i].y for i in batch]),
                np.array([deflections[i].counts for i in batch]),
            )
            found.update({i: CurveModes(*parts) for i, *parts in zip(batch, *arrays, strict=True)})
    return [found[i] for i in range(len(deflections))]


def _decompose_batch(
    arc: Float[np.ndarray, "curves points"],
    y: Float[np.ndarray, "curves points directions"],
    counts: Float[np.ndarray, "curves points"],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # Each point is the mean of `counts` traced points, `step` apart.
    step = np.gradient(arc, axis=1) / np.gradient(np.cumsum(counts, axis=1) - counts / 2, axis=1)
    spread = step**2 * (counts**2 - 1) / 12
    weight = np.sqrt(counts)

    # Once straight lines are projected out, an integrated Brownian motion has covariance |s - t|³ / 12.
    distance = np.abs(arc[:, :, None] - arc[:, None, :])
    cubes = distance * (distance**2 + 3 * (spread[:, :, None] + spread[:, None, :]))
    diagonal = np.arange(arc.shape[1])
    cubes[:, diagonal, diagonal] = step**3 * (counts**2 - 1) * (3 * counts**2 - 2) / (30 * counts)
    bends = np.linalg.qr(np.stack([weight, weight * arc], axis=2), mode="complete").Q[:, :, 2:]
    bends = bends * weight[:, :, None]
    variance, vectors = np.linalg.eigh(bends.mT @ cubes @ bends / 12)
    variance, vectors = variance[:, ::-1], (bends @ vectors[:, :, ::-1]).mT
    variance = np.maximum(variance, 1e-14 * variance[:, :1])

    # The overlap with the beam's modes fixes each mode's sign, and how fast it relaxes.
    margin = (counts - 1) * step / 2
    length = (arc[:, -1] + margin[:, 0] + margin[:, -1])[:, None]
    roots = _beam_roots(arc.shape[1] + 2)
    beam_q = (roots / length)[:, None, :]
    shapes = _beam_shapes((arc + margin[:, :1]) / length, roots)
    overlap = vectors @ (shapes * np.exp(-(beam_q**2) * spread[:, :, None] / 2))
    share = overlap**2 / (beam_q**4 * (length * variance)[:, :, None])
    share[:, :, -1] += 1 - share.sum(axis=2)  # the last stands for all shorter ones too
    wavenumber = np.exp((share * np.log(beam_q)).sum(axis=2))
    sign = np.where(np.diagonal(overlap, axis1=1, axis2=2) < 0, -1, 1)
    return (vectors @ y) * (sign / np.sqrt(variance))[:, :, None], 1 / variance, wavenumber


def _beam_roots(count: int) -> Float[np.ndarray, " count"]:
    roots = (np.arange(count) + 1.5) * np.pi
    roots[: len(_BEAM_ROOTS)] = _BEAM_ROOTS
    return roots


def _beam_shapes(place: Float[np.ndarray, "curves points"], roots: np.ndarray) -> np.ndarray:
    """Free-free beam modes at places from 0 to 1, written without the cosh and sinh that overflow."""
    parity = np.where(np.arange(len(roots)) % 2, -1, 1)
    phase = roots * (place[:, :, None] - 0.5)
    shift = np.where(parity > 0, 0, np.pi / 2)
    ends = (np.exp(-phase - roots / 2) + parity * np.exp(phase - roots / 2)) / (1 + parity * np.exp(-roots))
    return np.cos(phase - shift) / np.cos(-roots / 2 - shift) + ends
