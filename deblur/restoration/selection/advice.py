"""What to tell the user about a blur that could not be undone, from the kind that the blur detector sees."""

from deblur.estimate.learned.blur_detector import BlurMap


def advice_for(blur_map: BlurMap, downscale: int) -> str:
    """Return the warning for an unsolved frame. `blur_map` is that of a copy which is smaller by `downscale`."""
    if blur_map.is_movement:
        # The detector underrates long movements, so no length is stated.
        cause = "a movement"
        advice = "a lamp's trail, cut out, as --kernel"
        advice += "" if downscale > 1 else ", or --downscale 2, or --kernel auto:size=N for a long trail"
    else:
        radius = downscale * blur_map.blurred_quantile(blur_map.length + blur_map.width)
        cause, advice = "a missed focus or a curved shake", f"radii near --kernel disk:radius={max(round(radius), 2)}"
    return (
        f"it is blurred, but no kernel was good enough. It looks like {cause}: "
        f"try --region on a part with crisp shapes at one distance, or {advice}"
    )
