"""Arrays in, a Result out: automatic choices, colour, tiles and refinement."""
