"""The `set` and `change` commands, in all the spellings that Cytosim has had."""

import dataclasses
import re

from cytojax.forces.protocol import suggestion
from cytojax.scenes import classes, keywords, limits, spaces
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


@dataclasses.dataclass(frozen=True)
class Definitions:
    overrides: Overrides
    files: Companions

    def _read(self, known: Class, options: Options, scope: Scope) -> Class:
        if known.kind == "space":
            return spaces.updated(known, options, scope.problems, self.files.read)
        return classes.updated(known, options, scope.problems)

    def altered(self, known: Class, options: Options, scope: Scope, *, overridden: bool) -> Scope:
        """With the class changed. If that fails it is left with no values, and its later uses are skipped."""
        errors, changed = scope.problems.errors, known
        with scope.problems.gathered():
            changed = self._read(known, options, scope)
            self.overrides.note(known, options)
            for address, override in self.overrides.of_class(known, scope) if overridden else ():
                changed = self._read(changed, override, scope)
                self.overrides.note(known, override, address)
            options.finish(f"the {known.kind} `{known.name}`")
            if known.name in scope.spaces and known.kind == "space" and errors == scope.problems.errors:
                scope = scope.with_space(spaces.space_of(changed, scope.dim, options.where))
        return scope.with_class(changed if errors == scope.problems.errors else changed.refused())

    def _define(self, kind: str, name: str, command: Command, scope: Scope) -> Scope:
        where = command.where
        if kind != "simul" and (not re.fullmatch(NAME, name) or name in System.__dataclass_fields__):
            raise SceneError(
                where, f"{quoted(name)} cannot name a class. Choose another name, of letters, digits and `_`."
            )
        if kind != "simul" and (earlier := scope.classes.get(name)):
            raise SceneError(
                where,
                f"`{name}` is already set, on line {earlier.where.line}. Use `change {name}`, or another name.",
            )
        limits.within(len(scope.classes) + 1, limits.CLASSES, "classes", where)
        new = (
            dataclasses.replace(scope.simul, name=name)
            if kind == "simul" and scope.simul
            else Class(kind, name, where)
        )
        if kind in keywords.REFUSED_KINDS:
            scope.problems.add(unsupported(where, f"The {kind} `{name}`"))
            return scope.with_class(new)
        with scope.problems.gathered():
            return self.altered(
                new, scope.options(command.block or command.parenthesis, where), scope, overridden=True
            )
        return scope.with_class(new)

    def execute(self, command: Command, scope: Scope) -> Scope:
        (verb, *words), where, block = command.words, command.where, command.block or command.parenthesis
        key = ""
        if words and ":" in words[0]:
            words[0], _, key = words[0].partition(":")
        is_known = bool(words) and (
            words[0] in scope.classes or bool(scope.simul and words[0] == scope.simul.name)
        )
        if (len(words) > 1 and words[-1] == "display") or key == "display":
            return scope
        if verb == "set" and len(words) == 2 and words[0] in KINDS and not key:
            # A class may have the name of a kind, and `set NAME KEY { VALUE }` has no `=`.
            if not (is_known and block and block.text.strip() and "=" not in block.text):
                return self._define(words[0], words[1], command, scope)
        if not key and len(words) == 2 and is_known and block and "=" not in block.text.partition("(")[0]:
            key = words.pop()
        elif verb == "set" and len(words) == 2 and not key and words[0] != "all":
            raise SceneError(
                where, f"{quoted(words[0])} is not a kind of object. {suggestion(words[0][:100], KINDS)}"
            )
        if block is None:
            raise SceneError(
                where, f"`{verb}` needs a kind and a name, or a known name, then settings in `{{ }}`."
            )
        if key:
            block = Text(
                f"{key} = ({block.text})" if "," not in block.text else f"{key} = {block.text.strip()}",
                block.where,
            )
        for known in named(words, scope, where):
            if known.values:
                scope = self.altered(known, scope.options(block, where), scope, overridden=False)
        return scope
