"""Where a place in the stored pixels lies once they are upright."""

from typing import NamedTuple


class UprightFrame(NamedTuple):
    width: int  # as displayed
    height: int
    orientation: int  # EXIF's, by which the stored pixels were turned

    @property
    def transposed(self) -> bool:
        return self.orientation > 4

    def point(self, x: float, y: float, *, in_pixels: bool = False) -> tuple[float, float]:
        """The coordinates count from the top left corner, in pixels or as fractions of the sides."""
        width, height = (self.width, self.height) if in_pixels else (1, 1)
        x, y = (y, x) if self.transposed else (x, y)
        return width - x if self.orientation in (2, 3, 6, 7) else x, height - y if self.orientation in (
            3,
            4,
            7,
            8,
        ) else y

    def box(self, x: float, y: float, width: float, height: float, *, in_pixels: bool = False) -> tuple[float, ...]:
        """A top left corner and a size."""
        (x0, y0), (x1, y1) = (
            self.point(x, y, in_pixels=in_pixels),
            self.point(x + width, y + height, in_pixels=in_pixels),
        )
        return min(x0, x1), min(y0, y1), abs(x1 - x0), abs(y1 - y0)
