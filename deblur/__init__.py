"""Deblur images with a nonconvex total-variation prior.

`restore` deblurs an array, `restore_files` deblurs files as the command does, and `estimate_kernel` finds an unknown
blur. Only the names in `__all__` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from deblur.errors import DeblurError, SettingsError

if TYPE_CHECKING:
    from deblur.jobs.files import restore_files
    from deblur.model.blurs import KernelField
    from deblur.model.kernels import make_kernel
    from deblur.model.measured import MeasuredKernel
    from deblur.model.penalties import Penalty
    from deblur.restoration.api import estimate_kernel, restore
    from deblur.restoration.result import Result
    from deblur.restoration.simulate import blur
    from deblur.solvers.problems.general.least_squares import LeastSquares
    from deblur.solvers.problems.general.minimize import Solution, minimize

__version__ = "0.3.0"
__all__ = [
    "DeblurError",
    "KernelField",
    "LeastSquares",
    "MeasuredKernel",
    "Penalty",
    "Result",
    "SettingsError",
    "Solution",
    "blur",
    "estimate_kernel",
    "make_kernel",
    "minimize",
    "restore",
    "restore_files",
]

# Each of these names is imported on first use, so that the command starts without loading NumPy.
_DEFINING_MODULES = {
    "KernelField": "model.blurs",
    "LeastSquares": "solvers.problems.general.least_squares",
    "MeasuredKernel": "model.measured",
    "Penalty": "model.penalties",
    "Result": "restoration.result",
    "Solution": "solvers.problems.general.minimize",
    "blur": "restoration.simulate",
    "estimate_kernel": "restoration.api",
    "make_kernel": "model.kernels",
    "minimize": "solvers.problems.general.minimize",
    "restore": "restoration.api",
    "restore_files": "jobs.files",
}


def __getattr__(name: str) -> object:
    """Import the module that defines the public `name`, and return the object. This is PEP 562's lazy import."""
    if name not in _DEFINING_MODULES:
        raise AttributeError(f"module 'deblur' has no attribute '{name}'")
    return getattr(import_module(f"deblur.{_DEFINING_MODULES[name]}"), name)


def __dir__() -> list[str]:
    """List the public names, including those that have not been imported yet."""
    return [*__all__, "__version__"]
