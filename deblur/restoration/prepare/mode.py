"""The two modes of a restoration: automatic, or with an objective that the user has stated by setting σ.

In the second, the result must be a minimiser of that objective and nothing else. So every aid that the automatic mode
would add is turned off here, once, unless the user has asked for it.
"""

from deblur.settings import Settings


def with_mode_defaults(requested: Settings) -> Settings:
    """One channel's settings. If they state the objective, each aid that they leave open is turned off."""
    if not requested.states_objective:
        return requested
    plain = {"noise_model": "gaussian", "nonnegative": False, "saturation": "off", "local_check": False}
    if not requested.light_on_background:  # That method's last stage is a part of it, and not an aid.
        plain["refine"] = False
    return requested.updated({key: value for key, value in plain.items() if getattr(requested, key) is None})
