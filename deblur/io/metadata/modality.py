"""The kind of microscope, from the words by which OME, CZI, ND2 and LIF files describe an acquisition."""

import re
from collections.abc import Iterable

from deblur.io.picture import Modality

# Neither the widefield nor the confocal model of the point spread function describes these.
_OTHER = re.compile(
    r"multiphoton|structuredillum|\bi?sim\b|spim|lightsheet|sted|tirf|totalinternal|singlemolecule|palm|storm|"
    r"secondharmonic|\bsora\b|livesr|airyscan|apotome"
)


def modality_of(words: Iterable[str | None]) -> Modality | None:
    """`confocal`, `other`, or None if the words give no sign of anything but a widefield microscope."""
    text = " ".join(filter(None, words)).lower()
    return "other" if _OTHER.search(text) else "confocal" if "confocal" in text else None
