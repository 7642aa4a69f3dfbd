"""Values from outside the scene, by address, which replace those that it sets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cytojax.forces.protocol import suggestion
from cytojax.scenes import keywords
from cytojax.scenes.activities import ACTIVITIES
from cytojax.scenes.classes import Class
from cytojax.scenes.options import Options
from cytojax.scenes.problems import Problems, SceneError, Where, quoted
from cytojax.scenes.scope import Scope
from cytojax.scenes.syntax import Text, settings


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    numbers = np.ravel(value).tolist()
    return ", ".join(str(int(number) if isinstance(number, bool) else number) for number in numbers)


def _spelling(kind: str, key: str) -> str:
    """A system's address may be a name that the scene spells otherwise, such as `confine_stiffness`."""
    keys = [
        *keywords.KEYS[kind],
        *(key for more in ACTIVITIES.get(kind, {}).values() for key in more),
    ]
    if any(key in (known.spellings or known.name).split() for known in keys):
        return key
    return next((known.spellings.split()[-1] for known in keys if known.name == key), key)


class Overrides:
    def __init__(self, values: Mapping[str, Any], scene: str) -> None:
        self._values = {str(address): _as_text(value) for address, value in values.items()}
        self._scene, self._used = scene, set[str]()
        self._known = set[str]()

    def _options(self, address: str, kind: str, scope: Scope) -> Options:
        where = Where(f"{self._scene}, setting {quoted(address)}", 0)
        value = self._values[address]
        source = Text(f"{_spelling(kind, address.rpartition(':')[2])} = {value}", where)
        if len({key for key, _, _ in settings(source)}) != 1:
            raise SceneError(where, f"It needs one value or one list, but has {quoted(value)}.")
        return scope.options(source, where)

    def _addresses(self, owner: Class) -> list[str]:
        names = (owner.name, "", "simul") if owner.kind == "simul" else (owner.name,)
        return [address for address in self._values if address.rpartition(":")[0] in names]

    def of_class(self, owner: Class, scope: Scope) -> list[tuple[str, Options]]:
        found = []
        for address in self._addresses(owner):
            with scope.problems.gathered():
                found.append((address, self._options(address, owner.kind, scope)))
        return found

    def note(self, owner: Class, options: Options, address: str | None = None) -> None:
        """After a class has read these options: what it can be given, and whether the override was read."""
        self._known |= {f"{owner.name}:{key}" for key in options.asked}
        if address and not options.unread():
            self._used.add(address)

    def apply_to_new(self, owner: Class, options: Options, scope: Scope) -> None:
        """Replace the keys that a `new` command gives."""
        self._known |= {f"{owner.name}:{key}" for key in options.given}
        for address, override in self.of_class(owner, scope):
            if override.given <= options.given:
                options.replace(override)
                self._used.add(address)

    def finish(self, problems: Problems) -> None:
        for address in self._values.keys() - self._used:
            advice = suggestion(address[:200], self._known)
            problems.add(
                SceneError(
                    Where(self._scene, 0), f"The scene has no setting {quoted(address)}. {advice[:400]}"
                )
            )
