"""What decides a run's result: the checked request, and each member's scene and seed."""

import dataclasses
import itertools
import math
import secrets
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cytojax.checks import whole_number
from cytojax.errors import CytojaxWarning, InputError
from cytojax.scenes.load import Noise, load_scene, scene_from_text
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


@dataclasses.dataclass(frozen=True)
class Request:
    """The options of a run. None and empty mean not given, which on resuming means as before."""

    scene: Path
    set: dict[str, str]
    sweep: list[tuple[str, list[str]]]
    seed: int | None
    ensemble: int | None
    dim: int | None
    noise: Noise | None
    strict: bool

    def __post_init__(self) -> None:
        if self.seed is not None and whole_number("The seed", self.seed, 0) >= SEED_LIMIT:
            raise InputError(f"The seed must be less than 2**53, but is {self.seed}.")
        members = 1 if self.ensemble is None else whole_number("The size of the ensemble", self.ensemble, 1)
        members *= math.prod(len(values) for _, values in self.sweep)
        if members > MOST_MEMBERS:
            raise InputError(f"A run can have {MOST_MEMBERS} members, but this has {members}. Split it up.")
        if both := [address for address, _ in self.sweep if address in self.set]:
            raise InputError(f"{both[0]} is both set and swept. Keep one of the two.")

    def continuing(self, before: Settings, path: Path) -> "Request":
        """This request with its gaps filled in from the run to resume, which it must not contradict."""
        options = ("set", "sweep", "seed", "ensemble", "dim", "noise")
        for option in options:
            given, stored = getattr(self, option), getattr(before, option)
            if given not in (None, {}, []) and given != stored:
                raise InputError(
                    f"{path} was begun with {option} = {_spelled(stored)}, not {_spelled(given)}. To resume "
                    "it, leave that option out. For a new run, choose another --out."
                )
        return dataclasses.replace(self, **{option: getattr(before, option) for option in options})

    def resolve(self) -> tuple[Settings, Scene, list[int]]:
        """The settings, the first member's scene, and the steps that each member will take."""
        first = self._load({address: values[0] for address, values in self.sweep})
        seed = next(seed for seed in (self.seed, first.seed, secrets.randbelow(2**32)) if seed is not None)
        ensemble = int(self.ensemble or 1)
        settings = Settings(
            first.text,
            self.scene.name,
            dict(first.files),
            int(seed),
            first.dim,
            self.noise or "plain",
            self.set,
            self.sweep,
            ensemble,
        )
        steps = [first.total_steps] * ensemble
        for member in range(ensemble, settings.members, ensemble):
            with warnings.catch_warnings(action="ignore", category=CytojaxWarning):
                scene = self._load(settings.swept(member))
            if scene.dim != first.dim:
                raise InputError("One store holds one dimension, so dim cannot be swept. Make two runs.")
            if scene.seed != first.seed:
                raise InputError(
                    "random_seed cannot be swept. Use --ensemble, which gives each member a seed."
                )
            steps += [scene.total_steps] * ensemble
        return settings, first, steps

    def _load(self, swept: dict[str, str]) -> Scene:
        noise: Noise = "plain" if self.noise is None else self.noise
        return load_scene(self.scene, dim=self.dim, noise=noise, set=self.set | swept, strict=self.strict)


def _spelled(value: object) -> str:
    if isinstance(value, list):
        value = {address: ",".join(values) for address, values in value}
    if isinstance(value, dict):
        return " ".join(f"{address}={text}" for address, text in value.items()) or "nothing"
    return str(value)
