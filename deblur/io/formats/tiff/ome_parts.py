"""Cut an OME description down to the planes of one file of a set, or to some of its images."""

import math
from collections.abc import Collection
from xml.dom import minidom

import numpy as np

from deblur.io.formats.tiff.ome import elements, text

Place = tuple[int, ...]  # along Z, C and T
_AXES = "ZCT"


def of_one_file(xml: bytes, pages: int) -> bytes | None:
    """None unless the description names other files, and what is here are whole stacks."""
    document = minidom.parseString(xml)
    own = elements(document, "OME")[0].getAttribute("UUID")
    names = {text(each) for each in elements(document, "UUID")}
    if own not in names or len(names) < 2:
        return None
    absent = []
    for image in elements(document, "Image"):
        pixels = elements(image, "Pixels")[0]
        if not (planes := _planes_here(pixels, own, pages)):
            absent.append(image)
        elif not _keep(document, pixels, planes):
            return None
    return _without(document, absent)


def of_images(xml: bytes, numbers: Collection[int]) -> bytes:
    document = minidom.parseString(xml)
    return _without(
        document, [each for number, each in enumerate(elements(document, "Image")) if number not in numbers]
    )


def images_by_page(xml: bytes) -> dict[int, int]:
    """The number of each image that has planes in this file, by the page at which a run of those planes begins."""
    document = minidom.parseString(xml)
    own, found = elements(document, "OME")[0].getAttribute("UUID"), dict[int, int]()
    for number, image in enumerate(elements(document, "Image")):
        for data in elements(image, "TiffData"):
            if all(text(each) == own for each in elements(data, "UUID")):
                found.setdefault(_number(data, "IFD"), number)
    return found


def _without(document: minidom.Document, images: list[minidom.Element]) -> bytes:
    names = {each.getAttribute("ID") for each in images}
    for element in images + [each for each in elements(document, "ImageRef") if each.getAttribute("ID") in names]:
        _remove(element)
    return document.toxml(encoding="UTF-8")


def _planes_here(pixels: minidom.Element, own: str, pages: int) -> dict[Place, int]:
    """The page of each."""
    order = pixels.getAttribute("DimensionOrder")[:1:-1]
    sizes = {axis: int(pixels.getAttribute(f"Size{axis}")) for axis in _AXES}
    sizes["C"] //= _samples(pixels)
    shape, planes = [sizes[axis] for axis in order], {}
    for data in elements(pixels, "TiffData"):
        if all(text(each) == own for each in elements(data, "UUID")):
            first = int(np.ravel_multi_index([_number(data, f"First{axis}") for axis in order], shape))
            count = _number(data, "PlaneCount") or (1 if data.hasAttribute("IFD") else pages)
            for step in range(min(count, pages, math.prod(shape) - first)):
                place = np.unravel_index(first + step, shape)
                planes[tuple(int(place[order.index(axis)]) for axis in _AXES)] = _number(data, "IFD") + step
    return planes


def _keep(document: minidom.Document, pixels: minidom.Element, planes: dict[Place, int]) -> bool:
    used = [sorted({place[axis] for place in planes}) for axis in range(3)]
    if math.prod(map(len, used)) != len(planes):
        return False

    def renumber(element: minidom.Element, prefix: str, place: Place) -> None:
        for axis, own, at in zip(_AXES, used, place, strict=True):
            element.setAttribute(prefix + axis, str(own.index(at)))

    for axis, own in zip(_AXES, used, strict=True):
        pixels.setAttribute(f"Size{axis}", str(len(own) * (_samples(pixels) if axis == "C" else 1)))
    for number, channel in enumerate(elements(pixels, "Channel")):
        if number not in used[1]:
            _remove(channel)
    for plane in elements(pixels, "Plane"):
        if (place := tuple(_number(plane, f"The{axis}") for axis in _AXES)) in planes:
            renumber(plane, "The", place)
        else:
            _remove(plane)
    old = elements(pixels, "TiffData")
    for place, page in planes.items():
        data = document.createElement(old[0].tagName)
        data.setAttribute("IFD", str(page))
        data.setAttribute("PlaneCount", "1")
        renumber(data, "First", place)
        pixels.insertBefore(data, old[0])
    for data in old:
        _remove(data)
    return True


def _samples(pixels: minidom.Element) -> int:
    return max([1, *(_number(each, "SamplesPerPixel") for each in elements(pixels, "Channel"))])


def _number(element: minidom.Element, name: str) -> int:
    return int(element.getAttribute(name) or 0)


def _remove(element: minidom.Element) -> None:
    if isinstance(parent := element.parentNode, minidom.Element):
        parent.removeChild(element)
