"""The commands that stand for other commands: `repeat`, `for` and `read`."""

import functools
import re
from collections.abc import Iterator

from cytojax.scenes import limits
from cytojax.scenes import values as v
from cytojax.scenes.files import Companions
from cytojax.scenes.formulas import formula
from cytojax.scenes.problems import SceneError
from cytojax.scenes.scope import Scope
from cytojax.scenes.syntax import Command, Text

_RANGE = re.compile(rf"({v.NAME})=(-?[0-9]{{1,9}})(?::([1-9][0-9]{{0,8}}))?:(-?[0-9]{{1,9}})")
_BRACKETS = re.compile(r"\[([^\[\]\n]*)\]")


def repeated(command: Command) -> tuple[Text, int]:
    count, words = v.count_and_words(command)
    if count is None or words or command.block is None:
        raise SceneError(
            command.where, "`repeat` needs a count and commands, as in `repeat 10 { run 100 system }`."
        )
    return command.block, count


def _computed(variable: str, value: int, command: Command, bracket: re.Match[str]) -> str:
    # Other brackets index a key, or belong to an inner loop.
    if variable not in re.findall(r"\w+", bracket[1]):
        return bracket[0]
    return f"{float(formula(Text(bracket[1], command.where), variable)({variable: value})):.15g}"


def unrolled(command: Command) -> Iterator[Text]:
    """The body of a `for` for each value. As in Cytosim 1.0.5, the last is left out."""
    match, body = _RANGE.fullmatch("".join(command.words[1:])), command.block
    if not match or body is None:
        raise SceneError(
            command.where, "`for` needs a range and commands, as in `for X=1:5 { new rod ( [X] 0 ) }`."
        )
    numbers = range(int(match[2]), int(match[4]), int(match[3] or 1))
    limits.within(len(numbers), limits.COMMANDS_WRITTEN, "commands", command.where)
    limits.within(len(numbers) * len(body.text), limits.CHARACTERS, "characters", command.where)
    for number in numbers:
        yield Text(
            _BRACKETS.sub(functools.partial(_computed, match[1], number, command), body.text), body.where
        )


def file_name(command: Command) -> Text:
    return Text(" ".join(command.words[1:]), command.where)


def included(command: Command, files: Companions, scope: Scope) -> list[Text]:
    options = scope.options(command.block, command.where)
    required = options.get("required", v.boolean, True)
    options.finish("`read`")
    return [files.read(file_name(command))] if required or files.exists(file_name(command)) else []
