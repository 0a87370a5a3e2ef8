"""Reduce an OME-XML description to the planes in one file of a multi-file set, or to some of its images.

A data set may be spread over several TIFF files, each of which carries the description of the whole set. The root's
UUID identifies the present file. Each TiffData element maps a run of planes to pages (IFDs), in the file that its UUID
child names, or in the present file if it has none. Each file is restored by itself, so it needs its own description.
"""

import math
from collections.abc import Collection
from xml.dom import minidom

import numpy as np

from deblur.io.formats.tiff.ome import element_text, find_elements

PlaneIndex = tuple[int, ...]  # It has an index along each of `_PLANE_AXES`.
_PLANE_AXES = "ZCT"


def restrict_to_this_file(xml: bytes, page_count: int) -> bytes | None:
    """Return a description of only those planes that are in the present file.

    Args:
        xml: The description that the file carries.
        page_count: The number of pages in the file.

    Returns:
        None unless the description names both this file and others, and the planes here form complete stacks.
    """
    document = minidom.parseString(xml)
    file_uuid = _file_uuid(document)
    named_uuids = {element_text(each) for each in find_elements(document, "UUID")}
    if file_uuid not in named_uuids or len(named_uuids) < 2:
        return None
    absent_images = []
    for image in find_elements(document, "Image"):
        pixels = find_elements(image, "Pixels")[0]
        if not (page_by_plane := _planes_in_file(pixels, file_uuid, page_count)):
            absent_images.append(image)
        elif not _restrict_to_planes(document, pixels, page_by_plane):
            return None
    return _serialise_without(document, absent_images)


def restrict_to_images(xml: bytes, numbers: Collection[int]) -> bytes:
    """Return the description `xml` with only the images that have these `numbers`, which count from 0.

    An output's description must list only the images that were read.
    """
    document = minidom.parseString(xml)
    unwanted = [image for number, image in enumerate(find_elements(document, "Image")) if number not in numbers]
    return _serialise_without(document, unwanted)


def image_numbers_by_page(xml: bytes) -> dict[int, int]:
    """Map each page of the present file at which a run of planes begins to the number of its image in `xml`.

    This identifies the images that were read when the description lists more than the file holds.
    """
    document = minidom.parseString(xml)
    file_uuid = _file_uuid(document)
    numbers: dict[int, int] = {}
    for number, image in enumerate(find_elements(document, "Image")):
        for tiff_data in find_elements(image, "TiffData"):
            if _is_in_file(tiff_data, file_uuid):
                numbers.setdefault(_int_attribute(tiff_data, "IFD"), number)
    return numbers


def _file_uuid(document: minidom.Document) -> str:
    """Return the UUID of the file that carries this description, or "" if it has none."""
    return find_elements(document, "OME")[0].getAttribute("UUID")


def _is_in_file(tiff_data: minidom.Element, file_uuid: str) -> bool:
    """Return whether a TiffData element names the present file, or names no file, which means the same."""
    return all(element_text(each) == file_uuid for each in find_elements(tiff_data, "UUID"))


def _serialise_without(document: minidom.Document, images: list[minidom.Element]) -> bytes:
    """Remove these Image elements and all references to them from the document, and return it as UTF-8."""
    image_ids = {image.getAttribute("ID") for image in images}
    references = [each for each in find_elements(document, "ImageRef") if each.getAttribute("ID") in image_ids]
    for element in images + references:
        _remove_element(element)
    return document.toxml(encoding="UTF-8")


def _planes_in_file(pixels: minidom.Element, file_uuid: str, page_count: int) -> dict[PlaneIndex, int]:
    """Map the (Z, C, T) index of each of an image's planes that is in the present file to its page."""
    # DimensionOrder begins with XY and lists the fastest axis first. NumPy needs the other three, slowest first.
    order = pixels.getAttribute("DimensionOrder")[:1:-1]
    sizes = {axis: int(pixels.getAttribute(f"Size{axis}")) for axis in _PLANE_AXES}
    sizes["C"] //= _samples_per_pixel(pixels)  # SizeC counts each colour sample, but those share a plane.
    shape = [sizes[axis] for axis in order]
    page_by_plane = {}
    for tiff_data in find_elements(pixels, "TiffData"):
        if _is_in_file(tiff_data, file_uuid):
            first = int(np.ravel_multi_index([_int_attribute(tiff_data, f"First{axis}") for axis in order], shape))
            # PlaneCount defaults to 1 if an IFD is given, and otherwise to all pages.
            count = _int_attribute(tiff_data, "PlaneCount") or (1 if tiff_data.hasAttribute("IFD") else page_count)
            for step in range(min(count, page_count, math.prod(shape) - first)):
                indices = np.unravel_index(first + step, shape)
                plane = tuple(int(indices[order.index(axis)]) for axis in _PLANE_AXES)
                page_by_plane[plane] = _int_attribute(tiff_data, "IFD") + step
    return page_by_plane


def _restrict_to_planes(
    document: minidom.Document, pixels: minidom.Element, page_by_plane: dict[PlaneIndex, int]
) -> bool:
    """Edit a Pixels element so that it describes only these planes, renumbered from 0, and return True.

    If the planes are not every combination of their Z, C and T indices, this returns False and changes nothing.
    """
    used_indices = [sorted({plane[axis] for plane in page_by_plane}) for axis in range(3)]
    if math.prod(map(len, used_indices)) != len(page_by_plane):
        return False

    def set_new_indices(element: minidom.Element, prefix: str, plane: PlaneIndex) -> None:
        """Set attributes such as TheZ or FirstZ to the plane's position among the indices that remain."""
        for axis, used, index in zip(_PLANE_AXES, used_indices, plane, strict=True):
            element.setAttribute(prefix + axis, str(used.index(index)))

    for axis, used in zip(_PLANE_AXES, used_indices, strict=True):
        pixels.setAttribute(f"Size{axis}", str(len(used) * (_samples_per_pixel(pixels) if axis == "C" else 1)))
    for number, channel in enumerate(find_elements(pixels, "Channel")):
        if number not in used_indices[_PLANE_AXES.index("C")]:
            _remove_element(channel)
    for plane_element in find_elements(pixels, "Plane"):
        plane = tuple(_int_attribute(plane_element, f"The{axis}") for axis in _PLANE_AXES)
        if plane in page_by_plane:
            set_new_indices(plane_element, "The", plane)
        else:
            _remove_element(plane_element)
    old_tiff_data = find_elements(pixels, "TiffData")
    for plane, page in page_by_plane.items():
        tiff_data = document.createElement(old_tiff_data[0].tagName)
        tiff_data.setAttribute("IFD", str(page))
        tiff_data.setAttribute("PlaneCount", "1")
        set_new_indices(tiff_data, "First", plane)
        pixels.insertBefore(tiff_data, old_tiff_data[0])
    for tiff_data in old_tiff_data:
        _remove_element(tiff_data)
    return True


def _samples_per_pixel(pixels: minidom.Element) -> int:
    """Return the largest SamplesPerPixel of an image's channels, which is 1 by default."""
    return max([1, *(_int_attribute(channel, "SamplesPerPixel") for channel in find_elements(pixels, "Channel"))])


def _int_attribute(element: minidom.Element, name: str) -> int:
    """Return an integer attribute, or 0 if it is absent."""
    return int(element.getAttribute(name) or 0)


def _remove_element(element: minidom.Element) -> None:
    if isinstance(parent := element.parentNode, minidom.Element):
        parent.removeChild(element)
