"""Statistics of traced curves, computed alike and differentiably for data and for simulations."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cytojax.inference.matching import Sums
from cytojax.numerics.arrays import norm_and_unit

_BAND_RATIO = 1.3


def mode_amplitudes(
    curves: Float[Array, "... points dim"], traced: Bool[Array, "... points"], modes: int
) -> Float[Array, "... modes directions"]:
    """The turns of each curve, weighted by a free beam's modes. A stiff chain gives each 1/Lp."""
    lengths, tangents = norm_and_unit(jnp.diff(curves, axis=-2) * traced[..., 1:, None])
    before, after = tangents[..., :-1, :], tangents[..., 1:, :]
    if curves.shape[-1] == 2:
        sine = before[..., 0] * after[..., 1] - before[..., 1] * after[..., 0]
        turns = jnp.arctan2(sine, (before * after).sum(-1))[..., None]
    else:
        turns = (after - before) / np.sqrt(2)
    arc = jnp.cumsum(lengths, axis=-2)
    length = jnp.where(traced[..., :1, None], arc[..., -1:, :], 1.0)
    order, place = np.arange(1, modes + 1), arc[..., :-1, :] / length
    q = (order + 0.5) * np.pi
    curvature = (
        jnp.sin(q * place)
        - jnp.cos(q * place)
        + jnp.exp(-q * place)
        - (-1.0) ** order * jnp.exp(q * (place - 1))
    )
    return jnp.einsum("...pm,...pd->...md", curvature * traced[..., 2:, None], turns) / jnp.sqrt(length)


@dataclass(frozen=True)
class ModeSummaries:
    """For bands of bending modes, half the mean square change over each of `lags` frames.

    A permanent bend cancels in a change. Lag 0 stands for the mean square itself, as snapshots need.
    """

    modes: int
    lags: tuple[int, ...]

    @property
    def bands(self) -> Float[np.ndarray, "modes bands"]:
        """The weight of each mode in each band: long modes alone, short ones pooled."""
        labels = np.unique(
            (np.log(np.arange(self.modes) + 1) / np.log(_BAND_RATIO)).astype(int), return_inverse=True
        )[1]
        member = labels[:, None] == np.arange(labels.max() + 1)
        return member / member.sum(0)

    def __call__(
        self, curves: Float[Array, "n frames points dim"], traced: Bool[Array, "n frames points"]
    ) -> Sums:
        amplitudes, seen = mode_amplitudes(curves, traced, self.modes), traced[..., 0]
        totals, counts = [], []
        for lag in self.lags:
            pairs = seen[:, lag:] & seen[:, : seen.shape[1] - lag]
            squares = (amplitudes[:, lag:] - amplitudes[:, :-lag]) ** 2 / 2 if lag else amplitudes**2
            totals.append((pairs[..., None] * squares.sum(-1)).sum(1) @ self.bands)
            counts.append(jnp.broadcast_to(pairs.sum(1, keepdims=True), totals[-1].shape))
        return Sums(jnp.hstack(totals), jnp.hstack(counts).astype(float))
