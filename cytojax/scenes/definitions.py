"""The `set` and `change` commands, in all the spellings that Cytosim has had."""

import dataclasses
import re

from cytojax.forces.protocol import suggestion
from cytojax.scenes import classes, keywords, limits, space_keys, spaces
from cytojax.scenes.classes import Class
from cytojax.scenes.files import Companions
from cytojax.scenes.options import Options
from cytojax.scenes.overrides import Overrides
from cytojax.scenes.problems import SceneError, Where, quoted, unsupported
from cytojax.scenes.scope import Scope
from cytojax.scenes.syntax import Command, Text
from cytojax.scenes.values import NAME
from cytojax.simulation.system import System

KINDS = (*keywords.KEYS, *keywords.REFUSED_KINDS)


def named(words: list[str], scope: Scope, where: Where) -> list[Class]:
    """The classes meant by `NAME`, `KIND NAME`, `KIND *`, `all KIND`, `KIND` or `*`."""
    every = [*scope.classes.values(), *filter(None, [scope.simul])]
    match words:
        case [name] if name in scope.classes:
            return [scope.find(Text(name, where))]
        case [name] | ["all", name] | [name, "*"] if name in KINDS:
            return [found for found in every if found.kind == name and found.values]
        case ["simul", _] | ["*"] | ["all"]:
            return every[-1:] if scope.simul else []
        case [name] if scope.simul and name == scope.simul.name:
            return [scope.simul]
        case [name] | ["all", name]:
            return [scope.find(Text(name, where))]
        case [kind, name] if kind in KINDS:
            return [scope.find(Text(name, where), kind)]
    raise SceneError(where, f"Expected the name of a class, but found {quoted(' '.join(words))}.")


def one_named(words: list[str], scope: Scope, where: Where) -> Class:
    """The class meant by `NAME`, or in old scenes `KIND NAME`."""
    if len(words) != 1 and (len(words) != 2 or words[0] not in KINDS):
        raise SceneError(where, f"`new` needs a count and one name, but has {quoted(' '.join(words))}.")
    return scope.find(Text(words[-1], where), *words[:-1])


@dataclasses.dataclass(frozen=True)
class Definitions:
    overrides: Overrides
    files: Companions

    def _read(self, known: Class, options: Options, scope: Scope) -> Class:
        if known.kind == "space":
            return space_keys.updated(known, options, scope.problems, self.files.read)
        return classes.updated(known, options, scope.problems)

    def _altered(self, known: Class, options: Options, scope: Scope, *, overridden: bool) -> Scope:
        """With the class changed. If that fails it is left with no values, and its later uses are skipped."""
        with scope.problems.gathered():
            changed = self._read(known, options, scope)
            self.overrides.note(known, options)
            for address, override in self.overrides.of_class(known, scope) if overridden else ():
                changed = self._read(changed, override, scope) if changed.values else changed
                self.overrides.note(known, override, address)
            options.finish(f"the {known.kind} `{known.name}`")
            if known.kind == "space" and known.name in scope.spaces:
                scope = scope.with_space(spaces.space_of(changed, scope.dim, options.where))
            return scope.with_class(changed)
        return scope.with_class(known.refused())

    def new_space(self, known: Class, count: int, options: Options, scope: Scope) -> Scope:
        if known.name in scope.spaces or count > 1:
            raise unsupported(options.where, f"A second `{known.name}`", "Set a class for each space.")
        scope = self._altered(known, options, scope, overridden=True)
        with scope.problems.gathered():
            sized = scope.find(Text(known.name, options.where))
            return scope.with_space(spaces.space_of(sized, scope.dim, options.where))
        return scope.with_class(known.refused())

    def _define(self, kind: str, name: str, block: Text | None, where: Where, scope: Scope) -> Scope:
        new = Class(kind, name, where)
        if kind == "simul":
            new = dataclasses.replace(scope.simul or new, name=name)
        elif not re.fullmatch(NAME, name) or name in System.__dataclass_fields__:
            raise SceneError(where, f"{quoted(name)} cannot name a class. Choose another word.")
        elif earlier := scope.classes.get(name):
            raise SceneError(
                where, f"`{name}` is set on line {earlier.where.line}. Use `change`, or another name."
            )
        limits.within(len(scope.classes) + 1, limits.CLASSES, "classes", where)
        with scope.problems.gathered():
            if kind in keywords.REFUSED_KINDS:
                raise unsupported(where, f"The {kind} `{name}`")
            return self._altered(new, scope.options(block, where), scope, overridden=True)
        return scope.with_class(new)

    def execute(self, command: Command, scope: Scope) -> Scope:
        (verb, *words), where, block = command.words, command.where, command.block or command.parenthesis
        if not words:
            raise SceneError(where, f"`{verb}` needs a name, then settings in `{{ }}`.")
        words[0], _, key = words[0].partition(":")
        if key == "display" or "display" in words[1:][-1:]:
            return scope
        is_known = words[0] in (*scope.classes, scope.simul and scope.simul.name)
        is_one_value = block is not None and block.text.strip() and "=" not in block.text.partition("(")[0]
        if len(words) == 2 and not key:
            if is_known and is_one_value:
                key = words.pop()
            elif verb == "set" and words[0] in KINDS:
                return self._define(words[0], words[1], block, where, scope)
            elif verb == "set" and words[0] != "all":
                advice = suggestion(words[0][:100], KINDS)
                raise SceneError(where, f"{quoted(words[0])} is not a kind of object. {advice}")
        if block is None:
            raise SceneError(
                where, f"`{verb}` needs a kind and a name, or a known name, then `{{ settings }}`."
            )
        if key:
            block = Text(f"{key} = {block.text.strip()}", block.where)
        for known in named(words, scope, where):
            if known.values:
                scope = self._altered(known, scope.options(block, where), scope, overridden=False)
        return scope
