"""Array maths, random streams and the neighbour grid, which know no physics."""
