"""One kernel for a view. No one method finds every blur, so several that fail differently make proposals."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.contest import Proposal, Testimony, heard
from deblur.estimate.blind.families import FITS
from deblur.estimate.blind.free_form import ZOOM, FreeForm
from deblur.estimate.blind.grey_image import Grey
from deblur.estimate.blind.log_spectrum import LogSpectrum
from deblur.estimate.blind.scale_level import ScenePrior
from deblur.estimate.blind.support import cosines, principal_axes, reframed
from deblur.estimate.blind.text_layer import ink_of
from deblur.model.kernels import kernel_reach, make_kernel

_LONG = 52  # pixels
_NAMED = 0.05
_SAME, _ALIKE = 0.88, 0.97  # cosines
_LEAST_HALVED = 280  # pixels on the short side, from which proposals compete at half size


def testimonies(view: AnalysisRegion, size: int, families: Sequence[str], pool: Executor) -> list[Testimony]:
    """From the best down. Threads share whole proposals, which keeps the results exact."""
    trails, grey = view.trails, view.grey.standardised()
    spectrum, plain = LogSpectrum(grey.pixels), LogSpectrum(grey.pixels, turns=4)  # the plain one is quick to search
    ways = _ways(view, FreeForm(grey, spectrum.noise, view.compiled, size))

    # All the ways run to half size, which costs a third. Only the best, and the best that is unlike it, go on.
    depth = 2 if min(grey.values.shape) >= _LEAST_HALVED else 1 if min(grey.values.shape) > 180 else 0
    zoom = ZOOM**depth
    halves = list(pool.map(lambda way: way.begun(depth), ways))
    if max(halves[0].shape) * zoom > _LONG:  # it may go on further, and fainter
        ways.append(replace(ways[0], seed=2, room=8, faint=0.015, stray=0.01, to_the_end=True))
        halves.append(ways[-1].begun(depth))
    begun = [Proposal(reframed(half, zoom=zoom)) for half in halves]
    ranked = [begun.index(each.proposal) for each in heard(begun, view, spectrum, max(zoom, zoom_for(begun)), pool)]
    unlike = [index for index in ranked if cosines([halves[ranked[0]], halves[index]])[0, 1] < _ALIKE]

    def finished(index: int) -> Proposal:
        way = _finisher(ways, index)
        return Proposal(way.continued(halves[index], depth - 1, 0) if depth else halves[index])

    tasks: list[Callable[[], Proposal]] = [
        partial(finished, index) for index in (ranked[0], *unlike[: 0 if trails else 1])
    ]
    if trails:
        tasks.append(lambda: Proposal(ways[0].within(trails.kernel)))
    free = list(pool.map(lambda task: task(), tasks))
    if trails and len(families) != 1:  # lamps show a movement, which no name describes better
        free = [each for each in free if trails.resembles(each.kernel)]
        return heard([*free, Proposal(trails.kernel)], view, spectrum, zoom_for([Proposal(trails.kernel)]), pool)
    tasks = [lambda: Proposal(_finisher(ways, ranked[0]).polished(free[0].kernel))]
    tasks += [partial(_fitted, plain, free[0].kernel, family) for family in families]
    return heard([*free, *pool.map(lambda task: task(), tasks)], view, spectrum, zoom_for(free[:1]), pool)


def _finisher(ways: list[FreeForm], index: int) -> FreeForm:
    return ways[index] if ways[index].to_the_end else ways[0]


def _fitted(spectrum: LogSpectrum, free: np.ndarray, family: str) -> Proposal:
    spec = FITS[family](spectrum, free)
    kernel = make_kernel(str(spec))
    # A free form has hundreds of values to fit the scene with. A name that says the same in two is better.
    return Proposal(kernel, spec, _NAMED if cosines([kernel, free])[0, 1] > _SAME else 0.0)


def _ways(view: AnalysisRegion, plain: FreeForm) -> list[FreeForm]:
    ways = [
        plain,
        replace(plain, scene_prior=ScenePrior(darkest=0.3, even_spectrum=2), seed=2, room=max(5, plain.size)),
    ]
    if (ink := ink_of(view.grey)) is not None:  # letters and lines repeat, which leaves echoes around the kernel
        ways.append(replace(plain, grey=ink, scene_prior=ScenePrior(least_ink=0.25), stray=0.1, to_the_end=True))
    if view.colour is not None:
        colour = Grey.of(np.where(view.grey.seen, view.colour, np.nan)).standardised()
        ways.append(replace(plain, grey=colour, to_the_end=True))
    if view.black is not None:
        ways.append(replace(plain, grey=view.in_light(view.grey).standardised(), seed=2, room=4))
    return ways


def zoom_for(proposals: Sequence[Proposal]) -> float:
    """A short solve cannot undo a wide kernel, so edges are judged at a size where it is narrow."""
    zooms = [
        max(principal_axes(each.kernel, core=True)[1] / 1.8, max(kernel_reach(each.kernel, 0.1)) / 20)
        for each in proposals
    ]
    return float(np.clip(np.median(zooms), 1, 4))
