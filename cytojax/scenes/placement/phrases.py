"""The words of a position or a direction, and the random draws that they share."""

import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from cytojax.checks import suggestion
from cytojax.scenes.classes.scope import Scope
from cytojax.scenes.classes.spaces import Space
from cytojax.scenes.language import limits
from cytojax.scenes.language import values as v
from cytojax.scenes.language.problems import SceneError, quoted
from cytojax.scenes.language.syntax import Text

Meaning = TypeVar("Meaning")
_WORD = re.compile(r"[()]|[^\s()]+")


class Phrase:
    def __init__(self, source: Text, scope: Scope, space: Space | None) -> None:
        self.source, self.scope, self.dim, self._space = source, scope, scope.dim, space
        self.has_space = space is not None
        self._words = _WORD.findall(source.text)[::-1]
        limits.within(len(self._words), limits.WORDS, "words in a position or direction", source.where)

    def error(self, cause: str) -> SceneError:
        return SceneError(self.source.where, f"In {quoted(self.source.text)}: {cause}")

    def unknown(self, word: str, what: str, known: str) -> SceneError:
        return self.error(f"{quoted(word)} is not {what}. {suggestion(word[:100], known.split())}")

    def peek(self) -> str:
        return self._words[-1] if self._words else ""

    def word(self) -> str:
        return self._words.pop() if self._words else ""

    def take(self, *words: str) -> str:
        return self.word() if self.peek() in words else ""

    def bracketed(self) -> Text:
        """What lies in the bracket that opens here."""
        if not self.take("("):
            raise self.error("a condition must be in brackets, as in `if ( X > 0 )`.")
        depth, words = 1, []
        while (depth := depth + {"(": 1, ")": -1}.get(word := self.word(), 0)) and word:
            words.append(word)
        return Text(" ".join(words), self.source.where)

    def numbers(self, least: int, most: int) -> list[float]:
        """So many numbers, filled up to `most` with zeros."""
        found: list[float] = []
        while len(found) < most and v.is_number(self.peek()):
            found.append(v.coordinate(self.source.with_text(self.word())))
        if len(found) < least:
            raise self.error("a number is missing.")
        return found + [0.0] * (most - len(found))

    def vector(self) -> np.ndarray:
        bracket = self.take("(")
        found = self.numbers(1, 3)
        if bracket and not self.take(")"):
            raise self.error("a vector has up to three numbers.")
        if any(found[self.dim :]):
            self.scope.problems.warn(
                self.source.where,
                f"The third coordinate in {quoted(self.source.text)} is ignored in 2D. For 3D, set `dim`.",
            )
        return np.array(found[: self.dim])

    def space(self, word: str, *, walls: bool = False) -> Space:
        if self._space is None or (walls and not self._space.has_walls):
            raise self.error(
                f"`{word}` needs a space{' with walls' * walls}. Make one with `new` before this."
            )
        return self._space


def read_phrase(
    source: Text, scope: Scope, space: Space | None, language: Callable[[Phrase], Meaning]
) -> Meaning:
    """What all of the text means in that language."""
    meaning = language(phrase := Phrase(source, scope, space))
    if phrase.peek():
        raise phrase.error(f"{quoted(phrase.peek())} is not expected there.")
    return meaning


def vector(source: Text, scope: Scope) -> np.ndarray:
    return read_phrase(source, scope, None, Phrase.vector)


def normalised(vectors: np.ndarray, rng: Generator) -> np.ndarray:
    """Unit vectors, random where a vector is zero."""
    filled = np.where(vectors.any(-1, keepdims=True), vectors, rng.normal(size=vectors.shape))
    filled = filled / np.abs(filled).max(-1, keepdims=True)
    return filled / np.linalg.norm(filled, axis=-1, keepdims=True)


def on_sphere(rng: Generator, count: int, dim: int) -> np.ndarray:
    return normalised(np.zeros((count, dim)), rng)


def in_ball(rng: Generator, count: int, dim: int) -> np.ndarray:
    return on_sphere(rng, count, dim) * rng.random((count, 1)) ** (1 / dim)


def across(axes: np.ndarray, rng: Generator) -> np.ndarray:
    """A random unit vector at right angles to each unit vector."""
    draws = rng.normal(size=axes.shape)
    return normalised(draws - (draws * axes).sum(-1, keepdims=True) * axes, rng)


def either(rng: Generator, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(rng.random(len(first)).reshape(-1, *[1] * (first.ndim - 1)) < 0.5, first, second)
