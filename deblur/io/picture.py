"""A picture in memory: its pixels, and all else that its file held."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from pathlib import Path

    import numpy as np

# The numbers are those of TIFF's ResolutionUnit.
NO_UNIT, INCH, CENTIMETRE = 1, 2, 3
Modality = Literal["confocal", "other"]


class Resolution(NamedTuple):
    """Pixels per unit. Without a unit, only the ratio has a meaning."""

    x: float
    y: float
    unit: int

    def per_inch(self) -> tuple[float, float]:
        scale = 2.54 if self.unit == CENTIMETRE else 1.0
        return self.x * scale, self.y * scale


@dataclass(frozen=True)
class Optics:
    """What a microscope's file says of how it was taken. The tuples have an entry for each channel, or are empty."""

    pixel_nm: float | None = None
    plane_nm: float | None = None
    na: float | None = None
    index: float | None = None  # of the immersion medium
    emission_nm: tuple[float | None, ...] = ()
    excitation_nm: tuple[float | None, ...] = ()
    pinhole_au: tuple[float | None, ...] = ()
    modality: Modality | None = None  # None for a widefield microscope, or if the file does not say

    def __post_init__(self) -> None:
        if self.modality is None and any(self.pinhole_au):
            object.__setattr__(self, "modality", "confocal")


@dataclass(frozen=True)
class Acquisition:
    """What else a microscope's file says of a series, and OME can hold."""

    name: str = ""
    channel_names: tuple[str, ...] = ()
    pixel_height_nm: float | None = None
    frame_seconds: float | None = None
    objective: str = ""
    magnification: float | None = None


@dataclass(frozen=True)
class Metadata:
    """What a file holds besides pixels. `details` are for its own format's module alone."""

    suffix: str = ".tif"
    dtype: str = ""  # of the pixels as they were read
    icc: bytes | None = None
    transfer_code: int | None = None  # the number of the tone curve in ITU-T H.273
    gamma: float | None = None  # the power of the stored values that gives linear intensity
    is_from_instrument: bool = False  # the file has the metadata of a microscope, of ImageJ or of a map
    exif: bytes | None = None  # a TIFF structure, without JPEG's "Exif" prefix
    xmp: bytes | None = None
    iptc: bytes | None = None
    resolution: Resolution | None = None
    bits: int | None = None  # of each value, where the file stores fewer than the type has
    nodata: float | None = None  # the value of pixels that were not measured
    bayer: bool = False  # the pixels lie under a 2 x 2 mosaic of colour filters
    other_mosaic: str | None = None  # what the file says of a colour mosaic that is not 2 x 2, to quote in an error
    z_step_is_new: bool = False  # the first release read none from such a file, so its configs have none
    rgb_planes: bool = False  # the axis before Y begins with red, green and blue
    exposure: float | None = None  # of a raw file, whose white is the sensor's: the gain on its light for viewing
    acquisition: Acquisition | None = None
    missing_frames: np.ndarray | None = None  # true where the file lacks a frame; its Y and X axes have length 1
    split_from_stack: bool = False  # it is one of a file's images of one shape, which differ in their optics
    premultiplied: bool = False
    details: object = None  # what only the file's own format can hold
    details_name: str = ""  # how a warning calls them; empty if they are not worth one
    losses: tuple[str, ...] = ()  # warnings about parts of the file that no output will have
    converted: bool = False  # the pixels no longer have the file's depth
    gain: float = 1.0  # by which that has multiplied their values
    self_contained: bool = True  # the file names neither itself nor others
    origin: Path | bytes | None = None  # the file, if a copy of it would be this picture


@dataclass(frozen=True, eq=False)
class Picture:
    """Pixels as displayed, in the file's own type and scale.

    `axes` has a letter for each dimension: T, Z, C (fluorescence channels), Q (unknown), then Y and X, then S for
    the samples of a colour picture (3 for RGB, 4 for CMYK). `alpha` has the shape of `pixels` without S.
    `z_step` is the distance between z planes, in pixels. `others` are the further series of a microscope's file.
    """

    pixels: np.ndarray
    axes: str
    alpha: np.ndarray | None = None
    z_step: float | None = None
    metadata: Metadata = field(default_factory=Metadata, repr=False)
    optics: Optics = Optics()
    others: tuple[Picture, ...] = ()

    def __post_init__(self) -> None:
        if len(self.axes) != self.pixels.ndim:
            raise ValueError(f"axes {self.axes!r} do not fit pixels of shape {self.pixels.shape}")

    @property
    def format_suffix(self) -> str:
        """A suffix for the format that the picture was read from."""
        return self.metadata.suffix

    @property
    def hidden(self) -> np.ndarray | None:
        """Where nothing shows, where alpha has darkened the colours, or where the file lacks a frame."""
        if self.alpha is None:
            return self.metadata.missing_frames
        hidden: np.ndarray = self.alpha < self.alpha.max() if self.metadata.premultiplied else self.alpha == 0
        return hidden

    @property
    def samples(self) -> int:
        """1 for grey, 3 for RGB and 4 for CMYK."""
        return self.pixels.shape[-1] if self.axes.endswith("S") else 1
