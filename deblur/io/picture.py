"""The in-memory form of an image file: a `Picture`, which holds the pixels and all of the file's metadata.

Every format's reader returns a `Picture` and every writer takes one, so metadata can pass from any input format to any
output format.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from pathlib import Path

    import numpy as np

# These units of resolution have the codes of TIFF's ResolutionUnit tag.
NO_UNIT, INCH, CENTIMETRE = 1, 2, 3
SQUARE_TOLERANCE = 0.02  # A pixel is square if its sides differ by at most this share.
Modality = Literal["confocal", "other"]


class Resolution(NamedTuple):
    """The pixel density of a picture.

    Attributes:
        x: Pixels per unit along a row.
        y: Pixels per unit along a column.
        unit: `INCH`, `CENTIMETRE` or `NO_UNIT`. With `NO_UNIT`, only the ratio of `x` to `y` has a meaning.
    """

    x: float
    y: float
    unit: int

    def per_inch(self) -> tuple[float, float]:
        """Return (x, y) in pixels per inch, for a file's header. Values without a unit are returned unchanged."""
        scale = 2.54 if self.unit == CENTIMETRE else 1.0
        return self.x * scale, self.y * scale


@dataclass(frozen=True)
class Optics:
    """The optical parameters in a microscope's file, from which a point spread function can be computed.

    A value is None if the file does not record it. Each tuple has one entry for each channel, or is empty.

    Attributes:
        pixel_nm: The width of a pixel in the specimen.
        plane_nm: The distance between z planes.
        na: The objective's numerical aperture.
        index: The refractive index of the immersion medium.
        emission_nm: The emission wavelengths.
        excitation_nm: The excitation wavelengths.
        pinhole_au: The pinhole sizes, in Airy units.
        modality: The type of microscope. It is None for widefield, or if the file does not record it.
        has_square_pixels: False if an OME description gives the pixels another height. Other formats show that in
            their resolution.
    """

    pixel_nm: float | None = None
    plane_nm: float | None = None
    na: float | None = None
    index: float | None = None
    emission_nm: tuple[float | None, ...] = ()
    excitation_nm: tuple[float | None, ...] = ()
    pinhole_au: tuple[float | None, ...] = ()
    modality: Modality | None = None
    has_square_pixels: bool = True

    def __post_init__(self) -> None:
        """Take a microscope of unrecorded type to be confocal if it has a pinhole."""
        if self.modality is None and any(self.pinhole_au):
            object.__setattr__(self, "modality", "confocal")


@dataclass(frozen=True)
class Acquisition:
    """Further details of one image in a microscope's file, which are carried over into an OME-TIFF output.

    Attributes:
        name: The title of the image.
        channel_names: One label for each channel.
        pixel_height_nm: The height of a pixel in the specimen. `Optics.pixel_nm` is its width.
        frame_seconds: The interval between time points.
        objective: The name of the objective lens.
        magnification: The objective's nominal magnification.
    """

    name: str = ""
    channel_names: tuple[str, ...] = ()
    pixel_height_nm: float | None = None
    frame_seconds: float | None = None
    objective: str = ""
    magnification: float | None = None


@dataclass(frozen=True)
class Metadata:
    """Everything that a file holds besides its pixels, and a record of how the pixels have been converted.

    Attributes:
        suffix: Identifies the format that the picture was read from.
        dtype: The name of the pixels' type when they were read.
        icc: The ICC colour profile.
        transfer_code: The number of the tone curve in ITU-T H.273.
        gamma: The power of the stored values that gives linear intensity.
        is_from_instrument: Whether the file has the metadata of a microscope, of ImageJ or of a map.
        exif: The EXIF data as a TIFF structure, without JPEG's "Exif" prefix.
        xmp: The XMP packet.
        iptc: The IPTC records, such as captions and credits.
        resolution: The pixel density.
        bits: The bits in each value, if the file stores fewer than the type has, as a 12-bit TIFF does.
        nodata: The value of pixels that were not measured.
        bayer: Whether the pixels lie under a 2 x 2 mosaic of colour filters.
        other_mosaic: The file's description of a colour mosaic that is not 2 x 2, to quote in an error.
        z_step_is_new: Whether the first release read no z step from such a file, so that its saved configs have none.
        rgb_planes: Whether the axis before Y begins with red, green and blue planes.
        exposure: For a camera raw file, whose white is the sensor's clipping level, the gain on linear intensity that
            makes it bright enough to view. It is applied on writing.
        acquisition: Further details from a microscope's file.
        missing_frames: A mask that is true where the file lacks a frame. Its Y and X axes have length 1.
        split_from_stack: Whether this is one of several images of one shape in a file, which were read as separate
            series because their optics differ.
        premultiplied: Whether the colours have been multiplied by alpha.
        details: Whatever only the source format can hold. Only that format's module interprets it.
        details_name: What a warning calls `details` when they are lost. It is empty if they need no warning.
        losses: Warnings about parts of the file that no output will have.
        converted: Whether the pixels no longer have the file's depth.
        gain: The factor by which that conversion multiplied the values.
        self_contained: Whether the file refers to no file name, neither its own nor another's.
        origin: The file's path or contents, if a copy of that file would be this picture.
    """

    suffix: str = ".tif"
    dtype: str = ""
    icc: bytes | None = None
    transfer_code: int | None = None
    gamma: float | None = None
    is_from_instrument: bool = False
    exif: bytes | None = None
    xmp: bytes | None = None
    iptc: bytes | None = None
    resolution: Resolution | None = None
    bits: int | None = None
    nodata: float | None = None
    bayer: bool = False
    other_mosaic: str | None = None
    z_step_is_new: bool = False
    rgb_planes: bool = False
    exposure: float | None = None
    acquisition: Acquisition | None = None
    missing_frames: np.ndarray | None = None
    split_from_stack: bool = False
    premultiplied: bool = False
    details: object = None
    details_name: str = ""
    losses: tuple[str, ...] = ()
    converted: bool = False
    gain: float = 1.0
    self_contained: bool = True
    origin: Path | bytes | None = None


@dataclass(frozen=True, eq=False)
class Picture:
    """An image's pixels together with its metadata.

    Attributes:
        pixels: The values in the file's own type and scale, oriented as a viewer displays them.
        axes: A letter for each dimension: any of T, Z, C (fluorescence channels) and Q (unknown), then Y and X, then S
            for the samples of a colour picture (3 for RGB, 4 for CMYK).
        alpha: The opacity, if the file has any, in the shape of `pixels` without S.
        z_step: The distance between z planes, in pixels.
        metadata: All else that the file held.
        optics: The microscope's parameters, where the file records them.
        others: The further series (independent images) of a microscope's file.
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
        """A suffix for the format that the picture was read from, which output to stdout keeps if it can."""
        return self.metadata.suffix

    @property
    def hidden(self) -> np.ndarray | None:
        """A mask of the pixels that do not show the scene, or None if there is no alpha and no frame is missing.

        With alpha, these are the fully transparent pixels, and also those that premultiplying has darkened. Without
        alpha, they are the frames that the file lacks. The restoration uses the mask to leave them out of the scene.
        """
        if self.alpha is None:
            return self.metadata.missing_frames
        hidden: np.ndarray = self.alpha < self.alpha.max() if self.metadata.premultiplied else self.alpha == 0
        return hidden

    @property
    def samples(self) -> int:
        """The number of colour values in a pixel: 1 for grey, 3 for RGB and 4 for CMYK."""
        return self.pixels.shape[-1] if self.axes.endswith("S") else 1
