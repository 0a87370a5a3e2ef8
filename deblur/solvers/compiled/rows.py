"""Finds a row's neighbours in an array in which the rows of all planes follow each other."""

from deblur.solvers.compiled.jit import helper


@helper
def neighbour_row(row: int, step: int, across_planes: bool, height: int, rows: int) -> int:
    """The row that lies `step` planes away, or `step` rows away in its plane of `height` rows. Both wrap around."""
    if across_planes:
        return (row + step * height + rows) % rows
    return row - row % height + (row + step + height) % height
