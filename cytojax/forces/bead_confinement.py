"""Walls that touch only the beads of solids."""

from jaxtyping import Array

from cytojax.forces.confinement import Confinement
from cytojax.forces.protocol import Surroundings
from cytojax.forces.shapes import AbstractShape
from cytojax.objects.places import Sites
from cytojax.objects.solid import Solids


class BeadConfinement(Confinement):
    """Confines the whole bead on each point that a place names, and leaves a solid's other points free."""

    def confined_balls(self, around: Surroundings) -> tuple[AbstractShape, Sites, Array]:
        shape, sites, _ = super().confined_balls(around)
        return shape, sites, around.find(self.objects, Solids, "solids").bead_radii[sites.member, sites.index]
