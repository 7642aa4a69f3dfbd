"""The experiment as a model: free thermal fibers that re-enact the clips in front of a camera."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from cytojax.errors import FitError
from cytojax.inference.camera import Camera, Images
from cytojax.inference.matching import Parameters, Sums
from cytojax.inference.simulated_clips import Clips
from cytojax.inference.summaries import ModeSummaries
from cytojax.objects.fiber import Fibers
from cytojax.simulation.status import Status
from cytojax.simulation.system import System

LOG_PERSISTENCE, LOG_NOISE, SMOOTHING, LOG_MOBILITY, EXPOSURE_SHARE = range(5)
"""The parameters, of which snapshots have three, and movies of known exposure four."""

_KT = 1.0  # Traces depend only on rigidity / kT and kT / drag, so energy is counted in kT.
_MEMBERS = 4
_DARK_STEPS, _OPEN_STEPS = 4, 10
_MOST_SIMULATED_FRAMES = 10_000
_MOST_REPEATS = 30
_FEWEST_FIBERS = 128


@dataclass(frozen=True)
class Experiment:
    """`interval` is None for snapshots, and `exposure` is None if it is fitted."""

    clips: Clips
    interval: float | None
    exposure: float | None
    seed: int

    @property
    def summaries(self) -> ModeSummaries:
        seen, points = self.clips.traced[..., 0], self.clips.traced.sum(-1)
        lags = [lag for lag in range(1, seen.shape[1]) if (seen[:, lag:] & seen[:, :-lag]).any()]
        # About one for each doubling, of those that the frames allow.
        chosen = [lag for lag in lags if lag <= max(lags[0], seen.shape[1] * 2 // 3)]
        spread = {int(math.log2(lag)): lag for lag in reversed(chosen)}
        return ModeSummaries(int(np.median(points[seen])) - 2, tuple(sorted(spread.values())) or (0,))

    @property
    def enacted(self) -> Int[np.ndarray, "members count"]:
        """The clip that each simulated fiber re-enacts."""
        clips, frames = self.clips.traced.shape[:2]
        fibers = max(_FEWEST_FIBERS, min(_MOST_SIMULATED_FRAMES // frames, _MOST_REPEATS * clips))
        if fibers > clips:
            fibers = clips * round(fibers / clips)
        order = np.random.default_rng(self.seed).permutation(clips)
        return np.resize(order, (_MEMBERS, math.ceil(fibers / _MEMBERS)))

    @property
    def _points(self) -> float:
        return float(np.median(self.clips.traced.sum(-1).max(-1)))

    def start_and_bounds(
        self, data: Sums, persistence: float | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rough values read off the data, with a given persistence length in place of the rough one."""
        table = np.asarray(data.mean()).reshape(len(self.summaries.lags), -1)
        if not (table > 1e-20).all():
            raise FitError("The curves do not fluctuate, so they say nothing of rigidity. Check the traces.")
        length = float(np.median(self.clips.length))
        spacing = length / (self._points - 1)
        start = [-np.log(table[-1, :2].mean()), 0.5 * np.log(table[0, -1] * spacing**3 / 16), 0.0]
        if self.interval is not None:
            # At short times the longest mode diffuses, whatever the rigidity.
            start.append(
                np.log(table[0, 0] * (length / 4.73) ** 4 / (self.summaries.lags[0] * self.interval))
            )
        low = np.array(start) - [12, 4, 0.5, 7][: len(start)]
        high = np.array(start) + [12, 2, 0.5, 7][: len(start)]
        if persistence is not None:
            start[LOG_PERSISTENCE] = np.log(persistence)
        if self.interval is not None and self.exposure is None:
            return np.append(start, 0.3), np.append(low, 0.002), np.append(high, 0.998)
        return np.array(start), low, high

    def exposure_at(self, parameters: Parameters | np.ndarray) -> Array | float:
        if self.interval is None:
            return 0.0
        return (
            self.interval * parameters[EXPOSURE_SHARE]
            if self.exposure is None
            else min(self.exposure, self.interval)
        )

    def _camera(self, parameters: Parameters) -> Camera:
        interval = self.interval or 1.0
        always_open, sharp = (self.exposure or 0) >= interval, self.interval is None or self.exposure == 0
        return Camera(
            jnp.asarray(interval),
            jnp.asarray(self.exposure_at(parameters)),
            jnp.exp(parameters[LOG_NOISE]),
            parameters[SMOOTHING] * (np.median(self.clips.length) / (self._points - 1)) ** 2,
            dark_steps=0 if always_open else _DARK_STEPS * (2 if sharp else 1),
            open_steps=0 if sharp else _OPEN_STEPS,
        )

    def _system(self, parameters: Parameters, lengths: Float[Array, " count"], key: PRNGKeyArray) -> System:
        typical, rigidity = float(np.median(self.clips.length)), _KT * jnp.exp(parameters[LOG_PERSISTENCE])
        # Finer than the traces, or the fiber's own corners would show in their short modes.
        segments = max(16, round((self._points - 1) * (1.5 if self.interval else 4)))
        fibers = Fibers.straight(
            length=typical,
            rigidity=rigidity,
            segmentation=typical / segments,
            count=len(lengths),
            dim=self.clips.curves.shape[-1],
        )
        # Snapshots have no clock, so their frame of 1 s lasts while the finest bends relax.
        drag = (
            _KT / jnp.exp(parameters[LOG_MOBILITY]) if self.interval else rigidity * (segments / typical) ** 4
        )
        viscosity = drag * typical / fibers.drag(1.0)[0]
        system = System({"fiber": fibers}, time_step=1, viscosity=viscosity, kT=_KT).set(
            {"fiber:length": lengths}
        )
        return system.set({"fiber:points": system["fiber"].equilibrated(key, _KT).points})

    def __call__(self, parameters: Parameters) -> tuple[Sums, Bool[Array, ""]]:
        clips, enacted = self.clips, self.enacted
        moving = np.setdiff1d(np.arange(len(parameters)), [LOG_NOISE, SMOOTHING])

        def member(key: PRNGKeyArray, lengths: Array, fractions: Array, traced: Array) -> tuple[Sums, Array]:
            start_key, motion_key, noise_key = jax.random.split(key, 3)

            def film(values: Parameters) -> tuple[Images, tuple[Images, System]]:
                these = here.at[moving].set(values)
                system = self._system(these, lengths, start_key)
                images, last = self._camera(these).film(system, motion_key, "fiber", traced.shape[1])
                return images, (images, last)

            # The tracker's parameters move no fiber, so only the others are carried through the steps.
            slopes, (images, last) = jax.jacfwd(film, has_aux=True)(here[moving])
            images += slopes @ (parameters - here)[moving]
            curves = self._camera(parameters).trace(images, last["fiber"], fractions, noise_key)
            return self.summaries(curves, traced), last.status

        here, keys = jax.lax.stop_gradient(parameters), jax.random.split(jax.random.key(self.seed), _MEMBERS)
        sums, status = jax.vmap(member)(
            keys, clips.length[enacted], clips.fractions[enacted], clips.traced[enacted]
        )
        return Sums(*(values.reshape(enacted.size, -1) for values in sums)), (status == Status.SUCCESS).all()
