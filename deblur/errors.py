"""The errors that deblur raises on purpose. Each message is one line that names the cause."""

NO_BLUR_FOUND = "no blur found"  # A sharp picture's message starts so. It is recorded, but is not shown as a warning.


class DeblurError(Exception):
    """A file or a run failed. The command exits with 1."""


class SettingsError(DeblurError, ValueError):
    """A setting, config or kernel is wrong, so no run could succeed. The command exits with 2."""
