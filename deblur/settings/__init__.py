"""The settings of a restoration: their declarations, and the parsers that check their values.

This package needs only the standard library, which keeps `deblur --help` quick.
"""

from deblur.settings.declared import DECLARATIONS, FORMAT_VERSION, GROUPS, SOLVERS, Settings, check_setting
from deblur.settings.parsers import canonical_key

__all__ = ["DECLARATIONS", "FORMAT_VERSION", "GROUPS", "SOLVERS", "Settings", "canonical_key", "check_setting"]
