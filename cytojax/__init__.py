"""Differentiable cytoskeleton mechanics in JAX. Units are µm, s and pN.

The names listed in `__init__.pyi` are the public interface. The modules behind them are private.
"""

import lazy_loader

# Each name is imported when it is first used, so that a run does not wait for what only fits and plots need.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
