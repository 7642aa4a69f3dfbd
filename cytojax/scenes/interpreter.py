"""Going through a scene's commands: once to check them, and again, lazily, to run them."""

import collections
import functools
from collections.abc import Iterable, Iterator

from cytojax.forces.protocol import suggestion
from cytojax.scenes import limits, loops, syntax
from cytojax.scenes import values as v
from cytojax.scenes.build import edited
from cytojax.scenes.check import check
from cytojax.scenes.definitions import Definitions, one_named
from cytojax.scenes.delete import Marks, read_delete
from cytojax.scenes.new import read_new
from cytojax.scenes.operations import Edit, Operation
from cytojax.scenes.problems import SceneError, Where, quoted, unsupported
from cytojax.scenes.recipes import Action
from cytojax.scenes.report import read_report
from cytojax.scenes.run import USE_REPEAT, read_run
from cytojax.scenes.scope import Scope
from cytojax.scenes.syntax import Command, Text

_VERBS = ("set", "change", "new", "delete", "run", "report", "repeat", "for", "read", "export", "end")
_REFUSED = {
    "cut": "`cut` (cutting fibers)",
    "import": "`import` (Cytosim's trajectory files)",
    **{verb: f"`{verb}`" for verb in ("call", "move", "restart", "equilibrate")},
}
_OUTPUTS = ("export", "write", "dump", "save", "dump_matrix")
_LIMITS = {
    "commands": limits.COMMANDS_WRITTEN,
    "commands, with repeats counted": limits.COMMANDS_RUN,
    "objects": limits.OBJECTS,
    "points of fibers and bodies": limits.POINTS,
    "steps": limits.STEPS,
}


class Interpreter:
    """When `checking`, it reads the body of a `repeat` only twice, since nothing new can happen after that.

    Each command then counts for the number of `times` that it would run.
    """

    def __init__(self, scope: Scope, definitions: Definitions, *, checking: bool) -> None:
        self.scope, self._definitions, self._checking = scope, definitions, checking
        self.totals: dict[str, float] = collections.defaultdict(int)
        self._built: Scope | None = None
        self._actions: list[Action] = []
        self._marks, self._ended = Marks(), False

    def operations(self, source: Text) -> Iterator[Operation]:
        yield from self._block(source, 1, 0)
        with self.scope.problems.gathered():
            yield from self._edit(Where(source.where.file, source.text.rstrip().count("\n") + 1))

    def _count(self, what: str, amount: float, where: Where) -> None:
        if self._checking:
            self.totals[what] += amount
            limits.within(self.totals[what], _LIMITS[what], what, where)

    def _block(self, source: Text, times: int, depth: int) -> Iterator[Operation]:
        limits.within(depth, limits.NESTING, "levels of nesting", source.where)
        self._count("commands", 1, source.where)
        for command in syntax.commands(source):
            if self._ended:
                return
            self._count("commands", 1, command.where)
            self._count("commands, with repeats counted", times, command.where)
            with self.scope.problems.gathered():
                yield from self._command(command, times, depth)

    def _command(self, command: Command, times: int, depth: int) -> Iterator[Operation]:
        where = command.where
        match verb := (*command.words, "")[0]:
            case "set" | "change":
                self.scope = self._definitions.execute(command, self.scope)
            case "new" | "add":
                self._new(command, times)
            case "delete":
                self._actions.append(read_delete(command, self._marks, self.scope))
            case "mark":
                self._marks.forget()
            case "run":
                run = read_run(command, self.scope)
                self._count("steps", times * run.steps, where)
                yield from self._edit(where)
                yield run
            case "report":
                if report := read_report(command, self.scope):
                    yield from self._edit(where)
                    yield report
            case "repeat" | "for" | "read" | "include":
                for body, repeats in self._bodies(verb, command, times):
                    yield from self._block(body, repeats, depth + 1)
            case "end" | "stop":
                self._ended = True
            case _ if verb in _OUTPUTS:
                self.scope.problems.warn(where, f"`{verb}` is skipped. Results go to cytojax's own store.")
            case _ if verb in _REFUSED:
                raise unsupported(where, _REFUSED[verb])
            case _:
                raise SceneError(where, f"{quoted(verb)} is not a command. {suggestion(verb[:100], _VERBS)}")

    def _bodies(self, verb: str, command: Command, times: int) -> Iterable[tuple[Text, int]]:
        if verb == "for":
            return ((body, times) for body in loops.unrolled(command))
        if verb != "repeat":
            return [(body, times) for body in loops.included(command, self._definitions.files, self.scope)]
        body, count = loops.repeated(command)
        if not self._checking:
            return ((body, times) for _ in range(count))
        limits.within(count * times, limits.COMMANDS_RUN, "commands, with repeats counted", command.where)
        return [(body, times), (body, times * (count - 1))][:count]

    def _edit(self, where: Where) -> list[Edit]:
        """What has piled up since the last edit, if anything."""
        before, after, actions = self._built, self.scope, tuple(self._actions)
        if after is before and not actions:
            return []
        if self._checking and after is not before:
            check(after, where)
        self._actions, self._built = [], after
        return [Edit(functools.partial(edited, before, after, actions, where), where.line)]

    def _new(self, command: Command, times: int) -> None:
        (count, words), where, scope = v.count_and_words(command), command.where, self.scope
        if count == 0:
            return
        if words[:1] in (["event"], ["field"]) and words[0] not in scope.classes:
            raise unsupported(where, f"`new {words[0]}`", USE_REPEAT if words[0] == "event" else "Remove it.")
        kind, options = one_named(words, scope, where), scope.options(command.block, where)
        if command.parenthesis:
            key = "dimensions" if kind.kind == "space" else "position"
            options.put({key: Text(command.parenthesis.text, command.parenthesis.where, key)})
        if kind.kind == "space":
            self.scope = self._definitions.new_space(kind, count or 1, options, scope)
            return
        self._definitions.overrides.apply_to_new(kind, options, scope)
        action, size = read_new(kind, count or 1, options, scope)
        self._marks.note(size.classes, options)
        options.finish(f"`new {kind.name}`")
        self._count("objects", times * size.objects, where)
        self._count("points of fibers and bodies", times * size.points, where)
        self.scope = scope.with_created(*size.classes)
        self._actions.append(action)
