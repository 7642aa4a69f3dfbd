"""The classes that `set` defines and `change` alters."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from cytojax.scenes.classes import keywords
from cytojax.scenes.classes.keywords import ACTIVITIES, REFUSED_ACTIVITIES, Key
from cytojax.scenes.language.problems import Problems, SceneError, Where
from cytojax.scenes.language.values import REQUIRED, Options, choice


@dataclasses.dataclass(frozen=True)
class Class:
    """One with no `values` was refused, and stands in only so that its name is known."""

    kind: str
    name: str
    where: Where
    values: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def __getitem__(self, key: str) -> Any:
        return self.values[key]

    def refused(self) -> "Class":
        return dataclasses.replace(self, values={})

    def with_values(self, values: Mapping[str, Any]) -> "Class":
        return dataclasses.replace(self, values={**self.values, **values})


def read_keys(known: Class, keys: Sequence[Key], options: Options, problems: Problems) -> Class:
    """The class with what `options` sets, and defaults for the rest. A faulty value is left out."""
    values = dict(known.values)
    for key in keys:
        with problems.gathered():
            spellings = key.spellings or key.name
            if options.find(spellings) is not None or (key.default is REQUIRED and key.name not in values):
                values[key.name] = options.get(spellings, key.reader)
    defaults = dict.fromkeys(key.name for key in keys) | {
        k.name: k.default for k in keys if k.default is not None
    }
    complete = known.with_values(defaults | values)
    return known.refused() if any(value is REQUIRED for value in complete.values.values()) else complete


def updated(known: Class, options: Options, problems: Problems) -> Class:
    keys = list(keywords.KEYS[known.kind])
    if activities := ACTIVITIES.get(known.kind):
        names = {words: words.split()[0] for words in activities}
        before = known.values.get("activity")
        reader = choice(names, REFUSED_ACTIVITIES[known.kind])
        activity = options.get("activity", reader, before or next(iter(names.values())))
        if before and activity != before:
            raise SceneError(
                options.where, f"The activity of `{known.name}` cannot change. Set another class."
            )
        known = known.with_values({"activity": activity})
        keys += next(more for words, more in activities.items() if names[words] == activity)
    return read_keys(known, keys, options, problems)
