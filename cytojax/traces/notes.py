"""What the user is told about a file: notes on what was noticed or left out, and the place of an error."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from cytojax.errors import InputError


def quoted(text: str) -> str:
    """A user's text, made short and printable for a message."""
    return repr(text if len(text) <= 40 else text[:39] + "…")


def listed(texts: Sequence[str], most: int = 12) -> str:
    """The first few of a user's texts, quoted."""
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(map(quoted, texts[:most])) + more


def first_and_more(names: Sequence[str]) -> str:
    """Such as "a.csv and 3 more"."""
    return names[0] + f" and {len(names) - 1} more" * (len(names) > 1)


@dataclass(frozen=True)
class Exclusion:
    """`count` things of one `kind`, such as "curve", left out for one `reason`. `first` says where."""

    count: int
    kind: str
    reason: str
    first: str = ""

    def __str__(self) -> str:
        joint = ", first " if self.first.startswith(("at ", "on ", "in ")) else "; first: "
        return f"Left out {self.count} {self.kind}(s) {self.reason}{joint * bool(self.first)}{self.first}."


@dataclass
class Notes:
    """Remarks and exclusions in the order that they arose, each once.

    Attributes:
        warnings: The remarks that bear on the result, which are also given as Python warnings.
    """

    entries: list[str | Exclusion] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, remark: str) -> None:
        if remark not in self.entries:
            self.entries.append(remark)

    def warn(self, remark: str) -> None:
        self.add(remark)
        self.warnings.append(remark)

    def leave_out(self, count: int, kind: str, reason: str, first: str = "") -> None:
        if count:
            self.entries.append(Exclusion(int(count), kind, reason, first))

    @property
    def texts(self) -> tuple[str, ...]:
        return tuple(map(str, self.entries))


def pooled(notes: Sequence[tuple[str, Notes]]) -> Notes:
    """The notes of several named files as one list, in which what they have in common stands once."""
    if len(notes) == 1:
        return notes[0][1]
    remarks: dict[str, list[str]] = {}
    exclusions: dict[tuple[str, str], Exclusion] = {}
    for name, own in notes:
        for entry in own.entries:
            if isinstance(entry, str):
                remarks.setdefault(entry, []).append(name)
            elif earlier := exclusions.get((entry.kind, entry.reason)):
                exclusions[entry.kind, entry.reason] = replace(earlier, count=earlier.count + entry.count)
            else:
                first = f"{entry.first} in {name}".strip()
                exclusions[entry.kind, entry.reason] = replace(entry, first=first)
    warned = {remark for _, own in notes for remark in own.warnings}
    together = Notes()
    for remark, names in remarks.items():
        tell = together.warn if remark in warned else together.add
        tell(f"{first_and_more(names)}: {remark}")
    together.entries += exclusions.values()
    return together


@contextmanager
def about(name: str, notes: Notes) -> Iterator[None]:
    """Name the file in an error, and add what was noticed on the way, which often explains it."""
    try:
        yield
    except InputError as error:
        raise InputError("\n  ".join([f"{name}: {error}", *notes.texts])) from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror or error}). Check the path.") from None
