"""From the runs of an ensemble to samples whose mean is the gradient of an average."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

Samples = Float[np.ndarray, "members values"]

_AGREEMENT = 2.5  # standard errors


def standard_error(samples: np.ndarray) -> np.ndarray:
    return samples.std(0, ddof=1) / np.sqrt(len(samples))


def relative_error(samples: Samples) -> float:
    """Of all the values together, so that one whose gradient is zero does not count as noisy."""
    if not np.isfinite(samples).all():
        return np.inf
    scale = np.abs(samples).max() or 1.0
    error, size = (
        float(np.linalg.norm(part)) for part in (standard_error(samples / scale), samples.mean(0) / scale)
    )
    return error / size if size else np.inf if error else 0.0


def differ(first: Samples, second: Samples, sigmas: float, tolerance: float = 0.0) -> bool:
    """Whether two estimates from the same members are further apart than noise and a relative `tolerance`."""
    gap = first - second
    allowed = sigmas * np.linalg.norm(standard_error(gap)) + tolerance * np.linalg.norm(second.mean(0))
    return not np.linalg.norm(gap.mean(0)) <= allowed


class Windowed(NamedTuple):
    frames: int
    samples: Samples


@dataclass(frozen=True)
class Derivatives:
    """What the members give for one parameter.

    Attributes:
        seen: what was observed in each frame.
        pathwise: its derivative, with every event held as it fell.
        score: the derivative of the log-probability of all events up to each frame.
        averaged: the frames that count towards the average.
    """

    seen: Float[np.ndarray, "members frames values"]
    pathwise: Float[np.ndarray, "members frames values"]
    score: Float[np.ndarray, "members frames"]
    averaged: Bool[np.ndarray, " frames"]

    def samples(self, window: int | None = None) -> Samples:
        """Each frame is credited to the events of the `window` frames before it, or to all before it."""
        count, score = len(self.seen), self.score.copy()
        if window is not None:
            score[:, window:] -= self.score[:, :-window]
        # The baseline is the mean of the other members, which leaves the estimate unbiased.
        surprise = (self.seen - self.seen.mean(0)) * count / (count - 1)
        with np.errstate(over="ignore", invalid="ignore"):
            return (self.pathwise + surprise * score[..., None])[:, self.averaged].mean(1)

    def shortest_window(self) -> Windowed | None:
        """Twice the shortest window that agrees with every longer one, if that is shorter than the run.

        A window that just agrees may be biased by as much as its error. Memory fades exponentially, so
        doubling it squares the relative bias.
        """
        frames = self.score.shape[1]
        windows = [2**power for power in range(frames.bit_length()) if 2**power < frames]
        estimates = [self.samples(window) for window in windows] + [self.samples()]
        for number in range(len(windows) - 1):
            # A window far too short shows nothing at all, and agrees with the rest if they are noisy enough.
            visible = relative_error(estimates[number + 1]) < 1 / _AGREEMENT
            if visible and not any(
                differ(estimates[number], longer, _AGREEMENT) for longer in estimates[number + 1 :]
            ):
                return Windowed(windows[number + 1], estimates[number + 1])
        return None
