"""Builds a `Request` from a YAML config and the command-line flags. This is the first step of every command.

A flag overrides the config, and the config overrides the defaults. Values are checked here as far as they can be
without the image, and the kernel and mask files that they name are read, so that a mistake is reported early. A path in
a config starts from the config's folder, and a path in a flag from the working folder.

A kernel may also be a spec, which names its type and parameters, as in `disk:radius=3`. A kernel field is a grid of
kernels, for a blur that varies across the frame.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from deblur.errors import DeblurError, SettingsError
from deblur.io.conversion.depth import DEPTHS
from deblur.io.images import DEFAULT_MAX_PIXELS, is_image, read_picture
from deblur.io.kernels.files import KernelFile
from deblur.io.picture import Picture
from deblur.jobs.request.kernel_metadata import with_kernel_metadata
from deblur.jobs.request.metadata_defaults import metadata_defaults
from deblur.jobs.request.optics import with_psf_of_optics
from deblur.model.blurs import make_blur
from deblur.model.field_parts import kernel_from_config
from deblur.model.kernel_specs import names_a_family
from deblur.model.kernels import is_estimated, is_microscope_spec
from deblur.restoration.result import Outcome
from deblur.settings import Settings, canonical_key, check_setting
from deblur.settings.parsers import Choice, Number


@dataclass(frozen=True, eq=False)
class Request:
    """How the user wants the images to be read, restored and written. All images of a run share one request.

    Attributes:
        settings: The checked settings. Kernels and masks in them are specs, arrays or kernel fields, and never file
            names.
        loaded_files: Each array or kernel field in `settings` that came from a file, paired with its path. Records and
            saved configs name the file in place of its contents.
        config: The config file, if there is one.
        depth: The output's type ("8", "16", "float" or "counts"), or None for the input's.
        max_pixels: A file whose header claims more pixels than this is refused.
        kernel_files: The kernel files that were read, with their channels and voxel sizes.
        series: Which series of a microscope's file to restore, counted from 1, or None for all.
        shared_choices: The automatic choices for one input, by name, if all the inputs are to be restored with them.
        shared_type: What `pixel_type` gives for that input. The choices suit no other type.
        shared_failure: If no kernel was found in that input, its outcome and a warning, which then hold for all inputs.
    """

    settings: Settings
    loaded_files: tuple[tuple[object, Path], ...] = ()
    config: Path | None = None
    depth: str | None = None
    max_pixels: int = DEFAULT_MAX_PIXELS
    kernel_files: tuple[KernelFile, ...] = ()
    series: int | None = None
    shared_choices: Mapping[str, Any] | None = None
    shared_type: str | None = None
    shared_failure: tuple[Outcome, str] | None = None

    @property
    def input_files(self) -> list[Path]:
        """The kernel, mask and config files that were read, and which no output may overwrite."""
        return [path for _, path in self.loaded_files] + ([self.config] if self.config else [])

    @property
    def estimates_blur(self) -> bool:
        """Whether the kernel of any channel is to be estimated from the image, which the progress line then says."""
        return any(is_estimated(channel.kernel) for channel in self.settings.channel_settings())

    def file_of(self, value: object) -> Path | None:
        """Return the file from which the kernel or mask `value` was loaded, or None if it came from no file.

        This lets a record or a saved config name the file. `value` must be the very object that was loaded.
        """
        return next((path for contents, path in self.loaded_files if contents is value), None)

    def settings_for(self, picture: Picture, may_use_optics: bool = True) -> dict[str, object]:
        """Return the settings for restoring `picture`, by name: the user's, completed from its metadata.

        If `may_use_optics`, a z-stack without a kernel gets the PSF of the optics that its file states.
        """
        settings = with_psf_of_optics(self.settings, picture) if may_use_optics else self.settings
        settings = with_kernel_metadata(settings, picture, self.kernel_files)
        # A voxel size of (pixel, plane) from the user implies a z step, which the file's must not override.
        has_plane_spacing = len(self.settings.voxel_size or ()) == 2
        geometry = {"axes": picture.axes, "z_step": None if has_plane_spacing else picture.z_step}
        own = geometry | settings.as_dict() | metadata_defaults(picture, self.settings)
        if self.shared_type not in (None, pixel_type(picture)):
            raise DeblurError(
                f"--same-settings was decided on {self.shared_type}, and this is {pixel_type(picture)}: "
                "restore each type of file in a run of its own"
            )
        shared = dict(self.shared_choices or {})
        if settings.channels and len(settings.channels) == len(shared.get("channels", ())):
            shared["channels"] = [
                given | chosen for given, chosen in zip(settings.channels, shared["channels"], strict=True)
            ]
        return own | shared


def _without_kernel_width(channel: Mapping[str, object], config_has_kernel: bool) -> Mapping[str, object]:
    """Return a config's settings for one `channel`, without a width that belongs to a kernel of that config."""
    is_stale = config_has_kernel or "kernel" in channel
    return {key: value for key, value in channel.items() if not (is_stale and key == "kernel_width")}


def pixel_type(picture: Picture) -> str:
    """Describe a picture's type of pixels, such as "uint8 in colour"."""
    return f"{picture.pixels.dtype.name} in {'colour' if picture.samples > 1 else 'grey'}"


def load_request(
    config: Path | None, flags: Mapping[str, object], defaults: Mapping[str, object] | None = None
) -> Request:
    """Merge the config and the flags, check every value, and read the kernel and mask files.

    Args:
        config: A YAML file of settings, or None.
        flags: Values by the name of their setting, and also `depth` and `max_pixels`. None or an empty tuple means that
            the flag was not given. `kernel` may be a tuple with one kernel for each channel.
        defaults: A command's own defaults, which both the config and the flags override.

    Returns:
        The request, which is the same for every image of the run.

    Raises:
        SettingsError: A value is wrong, or a file that it names cannot be used. For a value from the config, the
            message gives the line.
    """
    flag_values = {key: value for key, value in flags.items() if value is not None and value != ()}
    loader = _Loader(_checked_max_pixels(flag_values.pop("max_pixels", DEFAULT_MAX_PIXELS)))
    # A single --kernel applies to all channels, like any other flag. Several give one kernel to each channel.
    kernels = flag_values.pop("kernel", ())
    kernels = kernels if isinstance(kernels, tuple) else (kernels,)
    if len(kernels) == 1:
        flag_values["kernel"] = kernels[0]

    from_config = dict(defaults or {})
    if config:
        from deblur.io.config.reading import read_config

        config_values = read_config(config)
        for key, value in config_values.items():
            # A kernel or mask that a flag replaces is not loaded, so its file need not exist. Its width goes too.
            is_for_kernel = key in ("kernel", "kernel_width") and "kernel" in config_values
            is_replaced = (is_for_kernel and kernels) or (key == "mask" and key in flag_values)
            if not is_replaced:
                with _errors_at_line(config, config_values.lines[key]):
                    from_config[key] = loader.load(key, value, config.parent)
        if kernels and (channels := from_config.get("channels")) and isinstance(channels, list | tuple):
            from_config["channels"] = [_without_kernel_width(each, "kernel" in config_values) for each in channels]
    from_flags = {key: loader.load(key, value, Path()) for key, value in flag_values.items()}

    # The depth belongs to the output file, and is no setting of the restoration.
    config_depth = from_config.pop("depth", None)
    depth = from_flags.pop("depth", config_depth)
    settings = Settings().updated(from_config).updated(from_flags)
    if len(kernels) > 1:
        settings = _with_channel_kernels(settings, [loader.load("kernel", each, Path()) for each in kernels])
    return Request(
        settings,
        loaded_files=tuple(loader.loaded_files),
        config=config,
        depth=_checked_depth(depth),
        max_pixels=loader.max_pixels,
        kernel_files=tuple(loader.kernel_files),
    )


def names_a_file(text: str, folder: Path = Path()) -> bool:
    """Return whether the kernel `text` is to be read as a file's name, relative to `folder`, and not as a spec.

    Text looks like a spec if it is the name of a family (a type of kernel, such as `disk`), or begins with a word and a
    colon, as `disk:radius=3` does. It is then a file only if it also has an image's suffix and exists. Other text of
    letters only is taken for a misspelt spec unless such a file exists. All the rest, such as `psf.tif` or `psf2`, is a
    file's name, so True does not mean that the file exists.
    """
    if names_a_family(text):
        return is_image(Path(text)) and (folder / text).exists()
    return not text.isalpha() or (folder / text).exists()


@contextmanager
def _errors_at_line(config: Path, line: int) -> Iterator[None]:
    """Prefix a `SettingsError` from the block with the config's name and line, unless it has them already."""
    try:
        yield
    except SettingsError as error:
        if str(error).startswith(f"{config}, line"):
            raise
        raise SettingsError(f"{config}, line {line}: {error}") from None


def _checked_max_pixels(value: object) -> int:
    """Return the value of `--max-pixels` as a positive integer, or raise `SettingsError`."""
    try:
        return int(Number(least=1, whole=True)(value))
    except ValueError as error:
        raise SettingsError(f"--max-pixels {error}") from None


def _with_channel_kernels(settings: Settings, kernels: list[object]) -> Settings:
    """Give each channel its kernel from a repeated `--kernel`, and keep the channel's other settings."""
    channels = settings.channels or tuple({} for _ in kernels)
    if len(channels) != len(kernels):
        raise SettingsError(f"--kernel is given {len(kernels)} times, but the config has {len(channels)} channels")
    with_kernels = (channel | {"kernel": kernel} for channel, kernel in zip(channels, kernels, strict=True))
    return replace(settings, channels=tuple(with_kernels))


class _Loader:
    """Checks the values of settings, replaces file names by the files' contents, and lists the files that it read."""

    def __init__(self, max_pixels: int) -> None:
        self.max_pixels = max_pixels
        self.loaded_files: list[tuple[object, Path]] = []
        self.kernel_files: list[KernelFile] = []

    def load(self, key: str, value: object, folder: Path) -> object:
        """Check one setting, and read the file that it names, if any.

        Args:
            key: The setting's name, or "depth".
            value: Its value, as written in the config or the flag.
            folder: The folder from which a relative path starts.

        Returns:
            The parsed value, or None for "auto".
        """
        if key == "depth":
            return _checked_depth(value)
        checked = check_setting(key, value)
        if checked is None:
            return None
        if key == "channels":
            return tuple({name: self.load(name, channel[name], folder) for name in channel} for channel in checked)
        if key == "kernel":
            return self._load_kernel(kernel_from_config(checked), folder)
        return self._load_mask(checked, folder) if key == "mask" else checked

    def _load_kernel(self, value: object, folder: Path) -> object:
        """Return the contents of the kernel file that `value` names, or else `value` itself after checking it."""
        if isinstance(value, str) and value.strip() and names_a_file(value, folder):
            return self._read_kernel_file(folder / Path(value).expanduser())
        if isinstance(value, int | float) or (isinstance(value, str) and not value.strip()):
            raise SettingsError(f"kernel must be a spec such as gaussian:std=2, or a file, not {value!r}")
        # Building the blur raises an error if the kernel is invalid. An estimated kernel and a microscope's PSF
        # cannot be built yet, because they depend on the image.
        if not (is_estimated(value) or is_microscope_spec(value)):
            make_blur(value)
        return value

    def _read_kernel_file(self, path: Path) -> object:
        """Return the weights or the kernel field in a file, after checking that they make a valid blur."""
        from deblur.io.kernels.fields import read_blur_file

        contents = read_blur_file(path)
        try:
            for kernel in contents.channels if isinstance(contents, KernelFile) else [contents]:
                make_blur(kernel)
        except SettingsError as error:
            raise SettingsError(f"{path}: {error}") from None
        if isinstance(contents, KernelFile):
            self.kernel_files.append(contents)
        # A kernel file's `table` is the array of all its weights.
        blur = contents.table if isinstance(contents, KernelFile) else contents
        self.loaded_files.append((blur, path))
        return blur

    def _load_mask(self, value: object, folder: Path) -> np.ndarray:
        """Read the mask image that `value` names, as a boolean array that is true wherever a pixel is not black."""
        if not isinstance(value, str):
            raise SettingsError("mask must be the name of an image file")
        path = folder / Path(value).expanduser()
        try:
            picture = read_picture(path, max_pixels=self.max_pixels)
        except DeblurError as error:
            raise SettingsError(f"mask: {error}") from None
        mask = np.asarray(picture.pixels.any(axis=-1) if picture.samples > 1 else picture.pixels, bool)
        self.loaded_files.append((mask, path))
        return mask


def _checked_depth(value: object) -> str | None:
    """Return `value` as one of the output types in `DEPTHS`, or None for "auto", which keeps the input's type."""
    try:
        return None if value is None or canonical_key(value) == "auto" else Choice(tuple(DEPTHS))(value)
    except ValueError as error:
        raise SettingsError(f"depth {error}") from None
