"""Read and update an XMP packet, which is metadata written as RDF/XML.

An output's pixels are stored upright, and it lacks the input's attachments, such as thumbnails and gain maps. The
packet is edited to match: regions and sizes are turned with the pixels, and references to attachments are removed.
The JPEG writer keeps a motion photo's video, and declares it again.
"""

import contextlib
import re
from collections.abc import Iterator, Sequence
from xml.dom import minidom
from xml.parsers.expat import ExpatError

from deblur.io.metadata.orientation import UprightFrame

_ORIENTATION = re.compile(rb"""(tiff:Orientation\s*(?:=\s*["']|>)\s*)([1-8])""")
_THUMBNAILS = re.compile(rb"<(xmp|xap):Thumbnails>.*?</\1:Thumbnails>", re.DOTALL)

# These are XML namespaces.
_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_CAMERA = "http://ns.google.com/photos/1.0/camera/"
_CONTAINER = "http://ns.google.com/photos/1.0/container/"
_ITEM = f"{_CONTAINER}item/"
_IPTC = "http://iptc.org/std/Iptc4xmpExt/2008-02-29/"
_AREA = "http://ns.adobe.com/xmp/sType/Area#"
_DIMENSIONS = "http://ns.adobe.com/xap/1.0/sType/Dimensions#"
_EXIF = "http://ns.adobe.com/exif/1.0/"
_TIFF = "http://ns.adobe.com/tiff/1.0/"
_MICROSOFT_REGION = "http://ns.microsoft.com/photo/1.2/t/Region#"

# This matches the namespace and name of a property that declares an attached video or gain map.
_ATTACHMENT_PROPERTY = re.compile(
    rf"{_CONTAINER}Directory|{_CAMERA}(MicroVideo.*|MotionPhoto(Version)?)|http://ns.adobe.com/hdr-gain-map/.*"
    r"|http://ns.apple.com/HDRGainMap/.*"
)
# Each row is a namespace and two properties whose values are exchanged when the picture is transposed.
_XY_PAIRS = (
    (_DIMENSIONS, "w", "h"),
    (_AREA, "w", "h"),
    (_EXIF, "PixelXDimension", "PixelYDimension"),
    (_TIFF, "ImageWidth", "ImageLength"),
    (_TIFF, "XResolution", "YResolution"),
)
# This declares, in Google's Motion Photo format, a JPEG image that is followed by a video of `length` bytes.
_MOTION_PHOTO_TEMPLATE = f"""<rdf:Description xmlns:rdf="{_RDF}" xmlns:GCamera="{_CAMERA}"
 xmlns:Container="{_CONTAINER}" xmlns:Item="{_ITEM}" GCamera:MotionPhoto="1" GCamera:MotionPhotoVersion="1">
<Container:Directory><rdf:Seq>
<rdf:li rdf:parseType="Resource"><Container:Item Item:Mime="image/jpeg" Item:Semantic="Primary" Item:Length="0"
 Item:Padding="0"/></rdf:li>
<rdf:li rdf:parseType="Resource"><Container:Item Item:Mime="video/mp4" Item:Semantic="MotionPhoto"
 Item:Length="{{length}}"/></rdf:li>
</rdf:Seq></Container:Directory></rdf:Description>"""
_PARSE_ERRORS = (ExpatError, ValueError, LookupError, RecursionError)

ValueNode = minidom.Attr | minidom.Text  # The `nodeValue` of either is a property's text, and can be assigned.


def read_orientation(packet: bytes) -> int | None:
    """Return the tiff:Orientation in `packet`, from 1 to 8, or None if it has none.

    It says which rotation or mirroring turns the stored pixels upright, and is used if the EXIF gives none.
    """
    match = _ORIENTATION.search(packet)
    return int(match[2]) if match else None


def update_for_upright(packet: bytes, upright: UprightFrame) -> bytes:
    """Edit a packet so that it describes upright pixels in a file without attachments.

    Args:
        packet: The input's XMP.
        upright: The displayed size, and the orientation that was applied.

    Returns:
        The packet with orientation 1, its regions and sizes turned, and no thumbnails or references to attachments.
        The orientation and thumbnails are edited as text. The other bytes are kept as they are if the XML needs no
        further change or cannot be parsed.
    """
    packet = _THUMBNAILS.sub(b"", _ORIENTATION.sub(rb"\g<1>1", packet))
    with contextlib.suppress(*_PARSE_ERRORS):
        document = _parse(packet)
        before = _serialise(document)
        for element in document.getElementsByTagName("*"):
            _drop_attachment_properties(element)
            if upright.orientation != 1:
                with contextlib.suppress(ValueError):
                    _turn_geometry(element, upright)
        if (after := _serialise(document)) != before:
            return after
    return packet


def motion_video_length(packet: bytes) -> int:
    """Return the length in bytes of the video that ends a motion photo's file, or 0 if `packet` declares none.

    The length locates the video, so that it can be copied to a JPEG output.
    """
    with contextlib.suppress(*_PARSE_ERRORS):
        for element in _parse(packet).getElementsByTagName("*"):
            item = _value_nodes(element, _ITEM, ("Semantic", "Length"))
            if item and item[0].nodeValue == "MotionPhoto":
                return int(str(item[1].nodeValue))
            # The older MicroVideo format gives the video's offset from the end of the file, which is its length.
            if offset := _value_nodes(element, _CAMERA, ("MicroVideoOffset",)):
                return int(str(offset[0].nodeValue))
    return 0


def declare_motion_video(packet: bytes, length: int) -> bytes:
    """Return `packet` with the declaration of a trailing video of `length` bytes, or unchanged if it is damaged."""
    with contextlib.suppress(*_PARSE_ERRORS):
        document = _parse(packet)
        # Android's readers look in the first description only, so the properties are merged into it.
        description = document.getElementsByTagNameNS(_RDF, "Description")[0]
        template = minidom.parseString(_MOTION_PHOTO_TEMPLATE.format(length=length))
        declaration = template.getElementsByTagName("rdf:Description")[0]
        for name, value in declaration.attributes.items():
            description.setAttribute(name, value)
        description.appendChild(document.importNode(declaration.getElementsByTagName("Container:Directory")[0], True))
        return _serialise(document)
    return packet


def _parse(packet: bytes) -> minidom.Document:
    """Parse a packet's XML, ignoring the padding around it."""
    return minidom.parseString(packet.strip(b"\0 \r\n"))


def _serialise(document: minidom.Document) -> bytes:
    """Return the document as UTF-8, without the XML declaration that `document.toxml` would add."""
    return "".join(node.toxml() for node in document.childNodes).encode()


def _iter_properties(
    element: minidom.Element,
) -> Iterator[tuple[str, minidom.Attr | minidom.Element, ValueNode | None]]:
    """Yield each property's namespace and name as one string, its node, and the node with its text, if it has one.

    RDF lets a property be an attribute or a child element. The caller may remove properties while iterating.
    """
    for attribute in list(element.attributes.values()):
        yield f"{attribute.namespaceURI}{attribute.localName}", attribute, attribute
    for child in list(element.childNodes):
        if isinstance(child, minidom.Element):
            text = child.firstChild
            yield f"{child.namespaceURI}{child.localName}", child, text if isinstance(text, minidom.Text) else None


def _value_nodes(element: minidom.Element, namespace: str, names: Sequence[str]) -> list[ValueNode]:
    """Return the value nodes of the named properties in order, or an empty list if any of them is missing."""
    nodes = {name: value for name, _, value in _iter_properties(element) if value is not None}
    return [nodes[namespace + name] for name in names] if all(namespace + name in nodes for name in names) else []


def _drop_attachment_properties(element: minidom.Element) -> None:
    """Remove an element's properties that refer to a video, a gain map or content credentials (C2PA)."""
    for name, node, value in _iter_properties(element):
        links_to_credentials = value is not None and str(value.nodeValue).startswith("self#jumbf=")
        if _ATTACHMENT_PROPERTY.fullmatch(name) or links_to_credentials:
            if isinstance(node, minidom.Attr):
                element.removeAttribute(node.name)
            else:
                element.removeChild(node)


def _turn_geometry(element: minidom.Element, upright: UprightFrame) -> None:
    """Convert an element's sizes and regions, such as faces, from stored to upright coordinates, in place.

    IPTC gives a rectangle or a point (rbX, rbY, rbW, rbH). The Metadata Working Group gives an Area by its centre
    (x, y) and size (w, h). Microsoft gives a Rectangle as four fractions in one string.
    """
    for namespace, *names in _XY_PAIRS if upright.transposed else ():
        if pair := _value_nodes(element, namespace, names):
            pair[0].nodeValue, pair[1].nodeValue = pair[1].nodeValue, pair[0].nodeValue
    in_pixels = _is_in_pixels(element)
    if box := _value_nodes(element, _IPTC, ("rbX", "rbY", "rbW", "rbH")):
        _write_numbers(box, upright.map_box(*_read_numbers(box), in_pixels=in_pixels))
    elif point := _value_nodes(element, _IPTC, ("rbX", "rbY")) or _value_nodes(element, _AREA, ("x", "y")):
        _write_numbers(point, upright.map_point(*_read_numbers(point), in_pixels=in_pixels))
    for rectangle in _value_nodes(element, _MICROSOFT_REGION, ("Rectangle",)):
        x, y, width, height = map(float, str(rectangle.nodeValue).split(","))
        rectangle.nodeValue = ", ".join(f"{each:.6g}" for each in upright.map_box(x, y, width, height))


def _is_in_pixels(node: object) -> bool:
    """Return whether a region's coordinates are in pixels, and not in fractions of the picture's sides.

    The node's ancestors are searched too, because a polygon's vertices take their unit from the enclosing boundary.
    """
    while isinstance(node, minidom.Element):
        if unit := _value_nodes(node, _IPTC, ("rbUnit",)) or _value_nodes(node, _AREA, ("unit",)):
            return unit[0].nodeValue == "pixel"
        node = node.parentNode
    return False


def _read_numbers(nodes: list[ValueNode]) -> list[float]:
    return [float(str(node.nodeValue)) for node in nodes]


def _write_numbers(nodes: list[ValueNode], numbers: Sequence[float]) -> None:
    for node, number in zip(nodes, numbers, strict=True):
        node.nodeValue = f"{number:.6g}"
