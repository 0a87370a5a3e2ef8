"""The errors that deblur raises on purpose. Each message is one line that names the cause."""


class DeblurError(Exception):
    """A file or a run failed. The command exits with 1."""


class SettingsError(DeblurError, ValueError):
    """A setting, config or kernel is wrong, so no run could succeed. The command exits with 2."""
