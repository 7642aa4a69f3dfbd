"""Going through a scene's commands: once to check them, and again, lazily, to run them."""

import dataclasses
import functools
import math
import re
from collections.abc import Iterable, Iterator

from cytojax.forces.protocol import suggestion
from cytojax.scenes import limits, spaces, syntax
from cytojax.scenes import values as v
from cytojax.scenes.build import edited
from cytojax.scenes.check import check
from cytojax.scenes.classes import Class
from cytojax.scenes.definitions import KINDS, Definitions, named
from cytojax.scenes.delete import read_delete
from cytojax.scenes.formulas import formula
from cytojax.scenes.new import read_new
from cytojax.scenes.operations import Edit, Operation, Run
from cytojax.scenes.problems import SceneError, Where, quoted, unsupported
from cytojax.scenes.recipes import Action
from cytojax.scenes.report import read_report
from cytojax.scenes.scope import Scope
from cytojax.scenes.syntax import Command, Text

_VERBS = ("set", "change", "new", "delete", "run", "report", "repeat", "for", "read", "export", "end")
_REFUSED = {
    "cut": "`cut` (cutting fibers)",
    "import": "`import` (Cytosim's trajectory files)",
    **{verb: f"`{verb}`" for verb in ("call", "mark", "move", "restart", "equilibrate")},
}
_OUTPUTS = ("export", "write", "dump", "save", "dump_matrix")
_SOLVE = v.choice({"1 on auto 2": True, "0 off": False}, "horizontal flux force half uniaxial onlyX 3 4 5 6")


def _count(words: list[str], where: Where) -> int | None:
    return v.whole(Text(words.pop(0), where, "The count")) if words and v.is_number(words[0]) else None


class Interpreter:
    """When `checking`, the body of a `repeat` is read twice at most, since after that nothing new can happen."""

    def __init__(self, scope: Scope, definitions: Definitions, *, checking: bool) -> None:
        self.scope, self._definitions, self._checking = scope, definitions, checking
        self._built: Scope | None = None
        self._actions: list[Action] = []
        self._marks: dict[str, set[int]] = {}
        self._ended = False
        self.totals = dict.fromkeys(("written", "commands", "objects", "points"), 0.0)
        self.steps = 0

    def operations(self, source: Text) -> Iterator[Operation]:
        yield from self._block(source, 1, 0)
        with self.scope.problems.gathered():
            yield from self._edit(Where(source.where.file, source.text.rstrip().count("\n") + 1))

    def _add(self, total: str, amount: float, limit: int, what: str, where: Where) -> None:
        self.totals[total] += amount
        limits.within(self.totals[total], limit, what, where)

    def _block(self, source: Text, times: int, depth: int) -> Iterator[Operation]:
        limits.within(depth, limits.NESTING, "levels of nesting", source.where)
        for command in syntax.commands(source):
            if self._ended:
                return
            if self._checking:
                self._add("written", 1, limits.COMMANDS_WRITTEN, "commands", command.where)
                self._add(
                    "commands", times, limits.COMMANDS_RUN, "commands, with repeats counted", command.where
                )
            with self.scope.problems.gathered():
                yield from self._command(command, times, depth)

    def _command(self, command: Command, times: int, depth: int) -> Iterator[Operation]:
        (verb, *words), where = command.words or ("",), command.where
        if verb in ("set", "change"):
            self.scope = self._definitions.execute(command, self.scope)
        elif verb in ("new", "add"):
            self._new(words, command, times)
        elif verb == "delete":
            self._delete(words, command)
        elif verb == "run":
            yield from self._run(words, command, times)
        elif verb == "report":
            report = read_report(words, command, self.scope)
            yield from self._edit(where)
            yield from filter(None, [report])
        elif verb in ("repeat", "for", "read", "include"):
            for body, repeats in self._bodies(verb, words, command, times):
                yield from self._block(body, repeats, depth + 1)
        elif verb in ("end", "stop"):
            self._ended = True
        elif verb in _OUTPUTS:
            self.scope.problems.warn(
                where, f"`{verb}` is skipped: results go to cytojax's store, not to Cytosim's files."
            )
        elif verb in _REFUSED:
            raise unsupported(where, _REFUSED[verb])
        else:
            raise SceneError(where, f"{quoted(verb)} is not a command. {suggestion(verb[:100], _VERBS)}")

    def _bodies(
        self, verb: str, words: list[str], command: Command, times: int
    ) -> Iterable[tuple[Text, int]]:
        """Each text to go through, and how many times in all it stands for."""
        where, body = command.where, command.block
        if verb in ("read", "include"):
            options, name = self.scope.options(body, where), Text(" ".join(words), where)
            required = options.get("required", v.boolean, True)
            options.finish("`read`")
            return (
                [(self._definitions.files.read(name), times)]
                if required or self._definitions.files.exists(name)
                else []
            )
        if verb == "for":
            return ((text, times) for text in self._unrolled("".join(words), command))
        if (count := _count(words, where)) is None or words or body is None:
            raise SceneError(
                where, "`repeat` needs a count and commands, as in `repeat 10 { run 100 system }`."
            )
        if self._checking:
            limits.within(count * times, limits.COMMANDS_RUN, "commands, with repeats counted", where)
            return [(body, times), (body, times * (count - 1))][:count]
        return ((body, times) for _ in range(count))

    def _unrolled(self, head: str, command: Command) -> Iterator[Text]:
        """As in Cytosim 1.0.5, the last value is left out."""
        match, body = (
            re.fullmatch(rf"({v.NAME})=(-?[0-9]{{1,9}})(?::([1-9][0-9]{{0,8}}))?:(-?[0-9]{{1,9}})", head),
            command.block,
        )
        if not match or body is None:
            raise SceneError(
                command.where,
                "`for` needs a range and commands, as in `for X=1:5 { new rod { length = [X] } }`.",
            )
        numbers = range(int(match[2]), int(match[4]), int(match[3] or 1))
        limits.within(
            len(numbers) * len(body.text),
            limits.CHARACTERS,
            "characters, with loops written out",
            command.where,
        )
        for number in numbers:

            def value(bracket: re.Match[str], number: int = number) -> str:
                if match[1] not in re.findall(r"\w+", bracket[1]):
                    return bracket[0]
                return f"{float(formula(Text(bracket[1], command.where), match[1])({match[1]: number})):.15g}"

            yield Text(re.sub(r"\[([^\[\]\n]*)\]", value, body.text), body.where)

    def _edit(self, where: Where) -> Iterator[Edit]:
        before, after = self._built, self.scope
        if after is before and not self._actions:
            return
        if self._checking:
            check(after, where)
        old_time, time = (
            scope.simul.values.get("time") if scope and scope.simul else None for scope in (before, after)
        )
        actions, self._actions, self._built = tuple(self._actions), [], after
        yield Edit(
            functools.partial(
                edited, before or after, after, actions, None if time is old_time else time, where
            ),
            where.line,
        )

    def _one_class(self, words: list[str], where: Where) -> Class:
        if len(words) == 2 and words[0] in KINDS:
            return self.scope.find(Text(words[1], where), words[0])
        if len(words) != 1:
            raise SceneError(where, f"`new` needs a count and one name, but has {quoted(' '.join(words))}.")
        return self.scope.find(Text(words[0], where))

    def _new(self, words: list[str], command: Command, times: int) -> None:
        where, scope, count = command.where, self.scope, _count(words, command.where)
        if count == 0:
            return
        if words[:1] in (["event"], ["field"]) and words[0] not in scope.classes:
            raise unsupported(
                where,
                f"`new {words[0]}`",
                "Write its commands in a `repeat`, between runs." if words[0] == "event" else "Remove it.",
            )
        kind, options = self._one_class(words, where), scope.options(command.block, where)
        if kind.kind == "space":
            if kind.name in scope.spaces or (count or 1) > 1:
                raise unsupported(
                    where, f"A second space of the class `{kind.name}`", "Set a class for each space."
                )
            if command.parenthesis:
                options.put({"dimensions": dataclasses.replace(command.parenthesis, key="dimensions")})
            self.scope = self._definitions.altered(kind, options, scope, overridden=True)
            made, self.scope = self.scope, self.scope.with_class(kind.refused())
            self.scope = made.with_space(spaces.space_of(made.find(Text(kind.name, where)), scope.dim, where))
            return
        if command.parenthesis:
            options.put({"position": dataclasses.replace(command.parenthesis, key="position")})
        self._definitions.overrides.apply_to_new(kind, options, scope)
        mark = options.get("mark", lambda value: -1 if value.text.strip() == "random" else v.whole(value), 0)
        action, size = read_new(kind, count or 1, options, scope)
        options.finish(f"`new {kind.name}`")
        if self._checking:
            self._add("objects", times * size.objects, limits.OBJECTS, "objects", where)
            self._add("points", times * size.points, limits.POINTS, "points of fibers and bodies", where)
        for name in size.classes:
            self._marks.setdefault(name, set()).add(mark)
        self.scope = scope.with_created(*size.classes)
        self._actions.append(action)

    def _delete(self, words: list[str], command: Command) -> None:
        where, scope = command.where, self.scope
        count, options = _count(words, where), scope.options(command.block, where)
        if words[:1] == ["all"]:
            words = words[1:] or ["*"]
        found = (
            [c for c in scope.classes.values() if c.values] if words == ["*"] else named(words, scope, where)
        )
        classes = [
            kind
            for kind in found
            if kind.name in scope.created or (words != ["*"] and kind.kind in ("fiber", "space", "hand"))
        ]
        if (mark := options.get("mark", v.whole, None)) is not None:
            if mixed := next(
                (c for c in classes if (m := self._marks.get(c.name, {0})) != {mark} and m & {mark, -1}), None
            ):
                raise unsupported(
                    where,
                    f"Deleting only some of `{mixed.name}` by `mark`",
                    "Give the marked ones a class of their own.",
                )
            classes = [kind for kind in classes if self._marks.get(kind.name, {0}) == {mark}]
        self._actions.append(read_delete(classes, count, options, scope))
        options.finish("`delete`")

    def _run(self, words: list[str], command: Command, times: int) -> Iterator[Operation]:
        where, scope = command.where, self.scope
        count, options = _count(words, where), scope.options(command.block, where)
        if (
            scope.simul
            and words not in ([], ["*"], ["all", "simul"], ["simul"], [scope.simul.name])
            and (words[0] != "simul" or len(words) > 2)
        ):
            raise SceneError(
                where,
                f"Expected `run {count or 100} {scope.simul.name}`, but found {quoted(' '.join(words))}.",
            )
        steps = options.get("nb_steps", v.whole, 1) if count is None else count
        if count is not None and options.get("nb_steps", v.whole, count) != count:
            raise SceneError(where, f"`run {count}` and its `nb_steps` differ. Keep one.")
        if (
            (duration := options.get("duration time", v.non_negative, None)) is not None
            and scope.simul
            and scope.simul.values
        ):
            steps = math.floor(duration / scope.simul["time_step"] * (1 + 1e-9))
        frames = options.get(
            "nb_frames",
            lambda value: v.whole(dataclasses.replace(value, text=value.text.strip().lstrip("-"))),
            0,
        )
        for key, feature in (("event", "`event` in `run`"), ("nb_frames[1]", "A command at each frame")):
            if found := options.find(key):
                options.find("event[1]")
                scope.problems.add(
                    unsupported(found.where, feature, "Write its commands in a `repeat`, between runs.")
                )
        solve = options.get("solve", _SOLVE, True)
        options.find("prune"), options.find("binary")
        options.finish("`run`")
        self.steps += times * steps
        limits.within(self.steps, limits.STEPS, "steps", where)
        yield from self._edit(where)
        yield Run(steps, min(frames, steps), solve, where.line)
