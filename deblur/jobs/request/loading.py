"""What the user asked for: defaults, then the config, then the flags, with the files that they name loaded."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from deblur.errors import DeblurError, SettingsError
from deblur.io.conversion.depth import DEPTHS
from deblur.io.images import DEFAULT_MAX_PIXELS, is_image, read_picture
from deblur.io.kernels.files import KernelFile
from deblur.io.picture import Picture
from deblur.jobs.request.kernel_metadata import with_kernel_metadata
from deblur.jobs.request.metadata_defaults import metadata_defaults
from deblur.jobs.request.optics import with_psf_of_optics
from deblur.model.blurs import blur_of
from deblur.model.field_parts import read_back
from deblur.model.kernel_specs import names_a_family
from deblur.model.kernels import is_estimated, is_microscope_spec
from deblur.settings import Settings, canonical_key, check_setting
from deblur.settings.parsers import Choice, Number


@dataclass(frozen=True, eq=False)
class Request:
    settings: Settings
    """Its kernels and mask are specs, arrays or fields, never files."""
    origins: tuple[tuple[object, Path], ...] = ()
    """Each array or field that was loaded, and its file."""
    config: Path | None = None
    depth: str | None = None
    max_pixels: int = DEFAULT_MAX_PIXELS
    kernel_files: tuple[KernelFile, ...] = ()
    series: int | None = None

    @property
    def files(self) -> list[Path]:
        """What was read, and so must not be overwritten."""
        return [path for _, path in self.origins] + ([self.config] if self.config else [])

    @property
    def estimates(self) -> bool:
        """Whether any blur is left to the image to tell."""
        return any(is_estimated(own.kernel) for own in self.settings.each_channel())

    def file_of(self, value: object) -> Path | None:
        return next((path for array, path in self.origins if array is value), None)

    def keywords(self, picture: Picture) -> dict[str, object]:
        """The settings for `restore`, with what the picture's file adds to them."""
        settings = with_kernel_metadata(with_psf_of_optics(self.settings, picture), picture, self.kernel_files)
        z_step = None if len(self.settings.voxel_size or ()) == 2 else picture.z_step
        return {"axes": picture.axes, "z_step": z_step} | settings.as_dict() | metadata_defaults(picture, self.settings)


def load_request(
    config: Path | None, flags: Mapping[str, object], defaults: Mapping[str, object] | None = None
) -> Request:
    """Merge and check everything. `flags` has settings, `depth` and `max_pixels`; None stands for not given."""
    given = {key: value for key, value in flags.items() if value is not None and value != ()}
    loader = _Loader(_max_pixels(given.pop("max_pixels", DEFAULT_MAX_PIXELS)))
    kernels = given.pop("kernel", ())
    kernels = kernels if isinstance(kernels, tuple) else (kernels,)
    if len(kernels) == 1:
        given["kernel"] = kernels[0]

    values = dict(defaults or {})
    if config:
        from deblur.io.config.reading import read_config

        written = read_config(config)
        for key, value in written.items():
            # A file that a flag replaces need not exist.
            if not ((key == "kernel" and kernels) or (key == "mask" and key in given)):
                with _at_line(config, written.lines[key]):
                    values[key] = loader.checked(key, value, config.parent)
    overrides = {key: loader.checked(key, value, Path()) for key, value in given.items()}
    depths = values.pop("depth", None), overrides.pop("depth", None)
    settings = Settings().updated(values).updated(overrides)
    if len(kernels) > 1:
        settings = _with_channel_kernels(settings, [loader.checked("kernel", each, Path()) for each in kernels])
    depth = _depth(depths["depth" in given])
    return Request(settings, tuple(loader.origins), config, depth, loader.max_pixels, tuple(loader.kernel_files))


def names_a_file(text: str, folder: Path = Path()) -> bool:
    """Whether a kernel is given as a file. A spec such as `disk` stays one, whatever files there are."""
    if names_a_family(text):
        return is_image(Path(text)) and (folder / text).exists()
    return not text.isalpha() or (folder / text).exists()


@contextmanager
def _at_line(config: Path, line: int) -> Iterator[None]:
    try:
        yield
    except SettingsError as error:
        if str(error).startswith(f"{config}, line"):
            raise
        raise SettingsError(f"{config}, line {line}: {error}") from None


def _max_pixels(value: object) -> int:
    try:
        return int(Number(least=1, whole=True)(value))
    except ValueError as error:
        raise SettingsError(f"--max-pixels {error}") from None


def _with_channel_kernels(settings: Settings, kernels: list[object]) -> Settings:
    channels = settings.channels or tuple({} for _ in kernels)
    if len(channels) != len(kernels):
        raise SettingsError(f"--kernel is given {len(kernels)} times, but the config has {len(channels)} channels")
    return replace(settings, channels=tuple(own | {"kernel": k} for own, k in zip(channels, kernels, strict=True)))


class _Loader:
    def __init__(self, max_pixels: int) -> None:
        self.max_pixels = max_pixels
        self.origins: list[tuple[object, Path]] = []
        self.kernel_files: list[KernelFile] = []

    def checked(self, key: str, value: object, folder: Path) -> object:
        """One setting's value. Paths start from `folder`."""
        if key == "depth":
            return _depth(value)
        checked = check_setting(key, value)
        if checked is None:
            return None
        if key == "channels":
            return tuple({name: self.checked(name, own[name], folder) for name in own} for own in checked)
        if key == "kernel":
            return self._kernel(read_back(checked), folder)
        return self._mask(checked, folder) if key == "mask" else checked

    def _kernel(self, value: object, folder: Path) -> object:
        if isinstance(value, str) and value.strip() and names_a_file(value, folder):
            from deblur.io.kernels.fields import read_blur_file

            path = folder / Path(value).expanduser()
            found = read_blur_file(path)
            try:
                for table in found.channels if isinstance(found, KernelFile) else [found]:
                    blur_of(table)
            except SettingsError as error:
                raise SettingsError(f"{path}: {error}") from None
            if isinstance(found, KernelFile):
                self.kernel_files.append(found)
            self.origins.append((found.table if isinstance(found, KernelFile) else found, path))
            return self.origins[-1][0]
        if isinstance(value, int | float) or (isinstance(value, str) and not value.strip()):
            raise SettingsError(f"kernel must be a spec such as gaussian:std=2, or a file, not {value!r}")
        if not (is_estimated(value) or is_microscope_spec(value)):
            blur_of(value)
        return value

    def _mask(self, value: object, folder: Path) -> np.ndarray:
        if not isinstance(value, str):
            raise SettingsError("mask must be the name of an image file")
        path = folder / Path(value).expanduser()
        try:
            picture = read_picture(path, max_pixels=self.max_pixels)
        except DeblurError as error:
            raise SettingsError(f"mask: {error}") from None
        mask = np.asarray(picture.pixels.any(axis=-1) if picture.samples > 1 else picture.pixels, bool)
        self.origins.append((mask, path))
        return mask


def _depth(value: object) -> str | None:
    try:
        return None if value is None or canonical_key(value) == "auto" else Choice(tuple(DEPTHS))(value)
    except ValueError as error:
        raise SettingsError(f"depth {error}") from None
