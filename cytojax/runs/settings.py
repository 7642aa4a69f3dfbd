"""What decides a run's result, and how that gives each member its scene and seed."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cytojax.errors import CytojaxWarning, InputError
from cytojax.scenes.load import Noise, scene_from_text
from cytojax.scenes.scene import Scene

MOST_MEMBERS = 100_000
SEED_LIMIT = 2**53
"""Seeds below this survive any reader of JSON."""


@dataclasses.dataclass(frozen=True)
class Settings:
    """The store's attributes, from which any worker can run any member.

    Members count through the swept values, the last address fastest, and within those through the ensemble.
    """

    scene: str
    scene_name: str
    scene_files: dict[str, str]
    seed: int
    dim: int
    noise: Noise
    set: dict[str, str]
    sweep: list[tuple[str, list[str]]]
    ensemble: int

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any]) -> "Settings":
        given = {field.name: attributes[field.name] for field in dataclasses.fields(cls)}
        given["sweep"] = [(address, values) for address, values in given["sweep"]]
        return cls(**given)

    @property
    def members(self) -> int:
        return self.ensemble * math.prod(len(values) for _, values in self.sweep)

    def swept(self, member: int) -> dict[str, str]:
        indices = np.unravel_index(member // self.ensemble, [len(values) for _, values in self.sweep])
        return {address: values[i] for (address, values), i in zip(self.sweep, indices, strict=True)}

    def seed_of(self, member: int) -> int:
        """A seed of its own, with which a single run repeats this member. The first has the run's."""
        if not member:
            return self.seed
        return int(np.random.SeedSequence([self.seed, member]).generate_state(1, np.uint64)[0]) % SEED_LIMIT

    def scene_of(self, member: int) -> Scene:
        # Whoever started the run has shown the scene's warnings already.
        with warnings.catch_warnings(action="ignore", category=CytojaxWarning):
            changes = self.set | self.swept(member)
            return scene_from_text(
                self.scene,
                self.scene_name,
                files=self.scene_files,
                dim=self.dim,
                noise=self.noise,
                set=changes,
            )


def as_text(value: Any) -> str:
    """A value as a scene would spell it."""
    if isinstance(value, str):
        return value.strip()
    plain = np.asarray(value).tolist() if hasattr(value, "shape") else value
    if isinstance(plain, list | tuple):
        return ", ".join(map(as_text, plain))
    if not isinstance(plain, int | float):
        raise InputError(f"A value to set or sweep is text, a number or several numbers, not {value!r}.")
    return str(int(plain) if isinstance(plain, bool) else plain)


def sweep_as_text(sweep: Mapping[str, Iterable[Any]]) -> list[tuple[str, list[str]]]:
    listed = []
    for address, values in sweep.items():
        several = (
            isinstance(values, Iterable) and not isinstance(values, str) and getattr(values, "shape", 1) != ()
        )
        texts = [as_text(value) for value in itertools.islice(values, MOST_MEMBERS + 1)] if several else []
        if not texts or not all(texts):
            raise InputError(f"The sweep of {address} needs a list of values, none of them empty.")
        listed.append((address, texts))
    return listed
