"""Readers of one value each."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from cytojax.forces.protocol import suggestion
from cytojax.scenes.problems import quoted, unsupported
from cytojax.scenes.syntax import Command, Text

Reader = Callable[[Text], Any]

NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
NAME = r"[^\W\d]\w{0,99}"
_NUMBER_OR_INFINITY = re.compile(rf"{NUMBER}|[+-]?inf(?:inity)?", re.IGNORECASE)
_FARTHEST = 1e6  # µm
_LARGEST = 1e30  # so that products of a few values stay finite


def is_number(text: str) -> bool:
    return len(text) < 400 and bool(_NUMBER_OR_INFINITY.fullmatch(text.strip()))


def _number(wanted: str, allowed: Callable[[float], bool], *, infinite: bool = False) -> Reader:
    def read(value: Text) -> float:
        found = float(value.text) if is_number(value.text) else math.nan
        if infinite and found > _LARGEST:
            return math.inf
        if not (abs(found) <= _LARGEST and allowed(found)):
            raise value.error(f"must be {wanted}, but is {quoted(value.text)}.")
        return found

    return read


number = _number("a finite number", lambda _: True)
positive = _number("a finite number above zero", lambda x: x >= 1 / _LARGEST)
non_negative = _number("a finite number, zero or more", lambda x: x >= 0)
non_positive = _number("a finite number, zero or less", lambda x: x <= 0)
positive_or_infinite = _number("a number above zero, or inf", lambda x: x > 0, infinite=True)
non_negative_or_infinite = _number("a number, zero or more, or inf", lambda x: x >= 0, infinite=True)
# With larger lengths, rounding would make the points of a short fiber coincide.
coordinate = _number("a number within ±1,000,000", lambda x: abs(x) <= _FARTHEST)
size = _number("a length from 0 to 1,000,000 µm", lambda x: 0 <= x <= _FARTHEST)
positive_size = _number("a length from 1e-6 to 1,000,000 µm", lambda x: 1 / _FARTHEST <= x <= _FARTHEST)
probability = _number("a number from 0 to 1", lambda x: 0 <= x <= 1)
_whole = _number("a whole number, zero or more", lambda x: x >= 0 and x == int(x))


def whole(value: Text) -> int:
    if re.fullmatch(r"0x[0-9a-fA-F]{1,16}|0b[01]{1,64}|[1-9][0-9]{0,29}", value.text.strip()):
        return int(value.text.strip(), 0)
    return int(_whole(value))


def count_and_words(command: Command) -> tuple[int | None, list[str]]:
    """What follows the verb: a count, if there is one, and the other words."""
    words = list(command.words[1:])
    if words and is_number(words[0]):
        return whole(Text(words[0], command.where, f"{command.words[0]} COUNT")), words[1:]
    return None, words


def verbatim(value: Text) -> Text:
    return value


def scaled(reader: Reader, factor: float) -> Reader:
    return lambda value: factor * reader(value)


def choice(meanings: Mapping[str, Any], refused: str = "") -> Reader:
    """Each key of `meanings` holds the words for one meaning. `refused` are Cytosim's other words."""
    known = {word: meaning for words, meaning in meanings.items() for word in words.split()}

    def read(value: Text) -> Any:
        word = value.text.strip()
        if word in refused.split():
            raise unsupported(value.where, f"`{value.key} = {word}`")
        if word not in known:
            words = [word for word in known if not word.isdigit()]
            raise value.error(f"cannot be {quoted(word)}. {suggestion(word[:100], words)}")
        return known[word]

    return read


boolean = choice({"1 on yes true": True, "0 off no false": False})


def switched_off(feature: str) -> Reader:
    """For a key that turns on what cytojax does not simulate."""

    def read(value: Text) -> None:
        words = value.text.split()
        if any(word not in ("off", "none", "false", "no") and not _is_zero(word) for word in words):
            raise unsupported(value.where, f"`{value.key}` ({feature})")

    return read


def _is_zero(word: str) -> bool:
    return is_number(word) and float(word) == 0
