"""The two modes of a restoration: automatic, or with an objective that the user has stated by setting `sigma`.

In the second, the result must minimise that objective and nothing else. So everything that the automatic mode would
add, such as the refinement or the handling of clipped pixels, is turned off here unless the user has requested it.
"""

from deblur.settings import Settings


def with_mode_defaults(requested: Settings) -> Settings:
    """Return a channel's `requested` settings, without the automatic additions if they state the objective."""
    if not requested.states_objective:
        return requested
    defaults = {"noise_model": "gaussian", "nonnegative": False, "saturation": "off", "local_check": False}
    # For emission images the refinement is part of the method, and not an addition.
    if not requested.light_on_background:
        defaults["refine"] = False
    return requested.updated({key: value for key, value in defaults.items() if getattr(requested, key) is None})
