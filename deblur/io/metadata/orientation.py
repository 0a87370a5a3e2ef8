"""Map coordinates in a file's stored pixels to coordinates in the upright picture that a viewer displays.

An EXIF orientation is a number from 1 to 8, where 1 means that the pixels are stored upright. Each is equivalent to an
optional transposition (5 to 8), followed by optional flips. Metadata that holds coordinates, such as face regions, must
be transformed together with the pixels.
"""

from typing import NamedTuple

# These orientations need each flip, after any transposition.
FLIPPED_HORIZONTALLY = (2, 3, 6, 7)
FLIPPED_VERTICALLY = (3, 4, 7, 8)


class UprightFrame(NamedTuple):
    """The geometry of a picture that has been turned upright.

    Attributes:
        width: The displayed width, in pixels.
        height: The displayed height, in pixels.
        orientation: The EXIF orientation that was applied to the stored pixels.
    """

    width: int
    height: int
    orientation: int

    @property
    def transposed(self) -> bool:
        """Whether the stored rows are displayed as columns."""
        return self.orientation > 4

    def map_point(self, x: float, y: float, *, in_pixels: bool = False) -> tuple[float, float]:
        """Return the displayed (x, y) of a point in the stored pixels.

        Args:
            x: The distance from the left edge.
            y: The distance from the top edge.
            in_pixels: Whether the arguments and the result are in pixels, or else in fractions of the sides.
        """
        width, height = (self.width, self.height) if in_pixels else (1, 1)
        if self.transposed:
            x, y = y, x
        if self.orientation in FLIPPED_HORIZONTALLY:
            x = width - x
        if self.orientation in FLIPPED_VERTICALLY:
            y = height - y
        return x, y

    def map_box(self, x: float, y: float, width: float, height: float, *, in_pixels: bool = False) -> tuple[float, ...]:
        """Return the displayed (x, y, width, height) of a rectangle in the stored pixels.

        Args:
            x: The position of its left edge.
            y: The position of its top edge.
            width: Its extent along x.
            height: Its extent along y.
            in_pixels: Whether the arguments and the result are in pixels, or else in fractions of the sides.
        """
        x0, y0 = self.map_point(x, y, in_pixels=in_pixels)
        x1, y1 = self.map_point(x + width, y + height, in_pixels=in_pixels)
        return min(x0, x1), min(y0, y1), abs(x1 - x0), abs(y1 - y0)
