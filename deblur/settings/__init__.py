"""The settings, and how their values are read. Only the standard library is imported, to keep `--help` quick."""

from deblur.settings.declared import DECLARATIONS, FORMAT_VERSION, GROUPS, SOLVERS, Settings, check_setting
from deblur.settings.parsers import canonical_key

__all__ = ["DECLARATIONS", "FORMAT_VERSION", "GROUPS", "SOLVERS", "Settings", "canonical_key", "check_setting"]
