"""Differentiable cytoskeleton mechanics in JAX. Units are µm, s and pN.

The names exported here are the public interface. The modules behind them are private.
"""

from cytojax.errors import CytojaxError, CytojaxWarning, FitError, InputError, SimulationError
from cytojax.forces.external import Clamp, Load, Pin
from cytojax.numerics.precision import enable_float64
from cytojax.objects.fiber import Fibers
from cytojax.objects.places import all_points, along, centre, minus_end, plus_end, point
from cytojax.simulation.run import Solution, ensemble, simulate
from cytojax.simulation.status import Status
from cytojax.simulation.step import step
from cytojax.simulation.system import System
