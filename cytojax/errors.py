"""The errors and warnings that cytojax raises on purpose."""


class CytojaxError(Exception):
    """The base of cytojax's errors. Each message names the place, the cause and the fix.

    Examples:
        >>> try:
        ...     cj.open_results("missing.zarr")
        ... except cj.CytojaxError as error:
        ...     print(type(error).__name__, error)
        InputError There is no missing.zarr. Name the folder that `cytojax run` made, such as run.zarr.
    """


class InputError(CytojaxError, ValueError):
    """A file, an argument or a model cannot be used as given. It is also a `ValueError`."""


class SimulationError(CytojaxError, RuntimeError):
    """A step of a simulation failed. With `throw=False`, a run gives what it had done by then instead."""


class FitError(CytojaxError, RuntimeError):
    """A fit could not be completed. It is also a `RuntimeError`."""


class CytojaxWarning(UserWarning):
    """A result was produced, but needs care. Python's `warnings` module can hide these."""
