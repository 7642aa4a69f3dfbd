"""How large a scene may be. Each limit is checked while reading, before anything is allocated."""

from cytojax.scenes.language.problems import LimitError, Where

CHARACTERS = 10_000_000
NESTING = 16
COMMANDS_WRITTEN = 50_000  # with `for` loops and `read` written out
COMMANDS_RUN = 10_000_000  # with `repeat` written out too
STEPS = 10**12
OBJECTS = 10_000_000  # of every kind, over the whole scene
FIBERS_AND_BODIES = 1_000_000
POINTS = 20_000_000  # of fibers, solids and spheres
POINTS_EACH = 100_000
CLASSES = 200
EVENTS = 100
WORDS = 400  # in one position, direction or formula


def within(amount: float, limit: int, what: str, where: Where) -> None:
    if amount > limit:
        raise LimitError(where, f"The scene passes the limit of {limit:,} {what}. Make it smaller.")
