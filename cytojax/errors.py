"""The errors and warnings that cytojax raises on purpose."""


class CytojaxError(Exception):
    """Base of every error whose message names the place, the cause and the fix."""


class InputError(CytojaxError, ValueError):
    """A file, a setting or a model cannot be used as given."""


class SimulationError(CytojaxError, RuntimeError):
    """A step failed."""


class FitError(CytojaxError, RuntimeError):
    """A fit could not be completed."""


class CytojaxWarning(UserWarning):
    """A result was produced, but needs care."""
