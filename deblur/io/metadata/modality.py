"""Classify a microscope from the words with which OME, CZI, ND2 and LIF files describe an acquisition.

The result decides which model of the point spread function applies: the widefield one, the confocal one, or neither.
"""

import re
from collections.abc import Iterable

from deblur.io.picture import Modality

# OME and CZI both describe the technique of a channel under these names.
TECHNIQUE_KEYS = ("AcquisitionMode", "IlluminationType", "ContrastMethod")
# Neither the widefield nor the confocal model describes these techniques. The last line has those that use transmitted
# light, as both models are of fluorescence.
_UNMODELLED_TECHNIQUE = re.compile(
    r"multiphoton|structuredillum|\bi?sim\b|spim|lightsheet|sted|tirf|totalinternal|singlemolecule|palm|storm|"
    r"secondharmonic|\bsora\b|livesr|airyscan|apotome|"
    r"transmitted|brightfield|darkfield|phase|\bdic\b|dicontrast|hoffman|polarizedlight"
)


def detect_modality(descriptions: Iterable[str | None]) -> Modality | None:
    """Return the modality that a file's `descriptions` of its acquisition modes name.

    The result is "other" if any names a technique without a model, or else "confocal" if any contains that word, or
    else None, which stands for widefield or unknown.
    """
    text = " ".join(filter(None, descriptions)).lower()
    if _UNMODELLED_TECHNIQUE.search(text):
        return "other"
    return "confocal" if "confocal" in text else None
