"""From what the user asks for to the settings of a run, with mistakes found before anything is written."""

import dataclasses
import math
import secrets
import warnings
from pathlib import Path

from cytojax.errors import CytojaxWarning, InputError
from cytojax.objects.part import whole_number
from cytojax.runs.settings import MOST_MEMBERS, SEED_LIMIT, Settings
from cytojax.scenes.load import Noise, load_scene
from cytojax.scenes.scene import Scene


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
