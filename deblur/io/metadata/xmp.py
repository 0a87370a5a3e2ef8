"""XMP: keeping it true of pixels that were turned, in a file without the old one's attachments."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from xml.dom import minidom
from xml.parsers.expat import ExpatError

from deblur.io.metadata.orientation import UprightFrame

_ORIENTATION = re.compile(rb"""(tiff:Orientation\s*(?:=\s*["']|>)\s*)([1-8])""")
_THUMBNAILS = re.compile(rb"<(xmp|xap):Thumbnails>.*?</\1:Thumbnails>", re.DOTALL)
_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_CAMERA, _CONTAINER = "http://ns.google.com/photos/1.0/camera/", "http://ns.google.com/photos/1.0/container/"
_ITEM, _IPTC = f"{_CONTAINER}item/", "http://iptc.org/std/Iptc4xmpExt/2008-02-29/"
_AREA, _DIMENSIONS = "http://ns.adobe.com/xmp/sType/Area#", "http://ns.adobe.com/xap/1.0/sType/Dimensions#"
_EXIF, _TIFF = "http://ns.adobe.com/exif/1.0/", "http://ns.adobe.com/tiff/1.0/"
_PEOPLE = "http://ns.microsoft.com/photo/1.2/t/Region#"
# Properties, by namespace and name, that announce a video or a gain map.
_ANNOUNCEMENT = re.compile(
    rf"{_CONTAINER}Directory|{_CAMERA}(MicroVideo.*|MotionPhoto(Version)?)|http://ns.adobe.com/hdr-gain-map/.*"
    r"|http://ns.apple.com/HDRGainMap/.*"
)
_PAIRS = (
    (_DIMENSIONS, "w", "h"),
    (_AREA, "w", "h"),
    (_EXIF, "PixelXDimension", "PixelYDimension"),
    (_TIFF, "ImageWidth", "ImageLength"),
    (_TIFF, "XResolution", "YResolution"),
)
_VIDEO = f"""<rdf:Description xmlns:rdf="{_RDF}" xmlns:GCamera="{_CAMERA}"
 xmlns:Container="{_CONTAINER}" xmlns:Item="{_ITEM}" GCamera:MotionPhoto="1" GCamera:MotionPhotoVersion="1">
<Container:Directory><rdf:Seq>
<rdf:li rdf:parseType="Resource"><Container:Item Item:Mime="image/jpeg" Item:Semantic="Primary" Item:Length="0"
 Item:Padding="0"/></rdf:li>
<rdf:li rdf:parseType="Resource"><Container:Item Item:Mime="video/mp4" Item:Semantic="MotionPhoto"
 Item:Length="{{length}}"/></rdf:li>
</rdf:Seq></Container:Directory></rdf:Description>"""
_DAMAGE = (ExpatError, ValueError, LookupError, RecursionError)

Value = minidom.Attr | minidom.Text


def orientation(packet: bytes) -> int | None:
    found = _ORIENTATION.search(packet)
    return int(found[2]) if found else None


def mended(packet: bytes, view: UprightFrame) -> bytes:
    """A packet that needs no change keeps its bytes, as does one that is not XML."""
    packet = _THUMBNAILS.sub(b"", _ORIENTATION.sub(rb"\g<1>1", packet))
    with contextlib.suppress(*_DAMAGE):
        document = _parsed(packet)
        before = _serialised(document)
        for element in document.getElementsByTagName("*"):
            _drop_announcements(element)
            if view.orientation != 1:
                with contextlib.suppress(ValueError):
                    _turn(element, view)
        if (after := _serialised(document)) != before:
            return after
    return packet


def video_length(packet: bytes) -> int:
    """Of a motion photo's video, which ends the file. 0 if none is announced."""
    with contextlib.suppress(*_DAMAGE):
        for element in _parsed(packet).getElementsByTagName("*"):
            item = _values(element, _ITEM, ("Semantic", "Length"))
            if item and item[0].nodeValue == "MotionPhoto":
                return int(str(item[1].nodeValue))
            if offset := _values(element, _CAMERA, ("MicroVideoOffset",)):
                return int(str(offset[0].nodeValue))
    return 0


def announcing_video(packet: bytes, length: int) -> bytes:
    with contextlib.suppress(*_DAMAGE):
        document = _parsed(packet)
        first = document.getElementsByTagNameNS(_RDF, "Description")[0]
        added = minidom.parseString(_VIDEO.format(length=length)).getElementsByTagName("rdf:Description")[0]
        # Android's readers look in the first description only.
        for name, value in added.attributes.items():
            first.setAttribute(name, value)
        first.appendChild(document.importNode(added.getElementsByTagName("Container:Directory")[0], True))
        return _serialised(document)
    return packet


def _parsed(packet: bytes) -> minidom.Document:
    return minidom.parseString(packet.strip(b"\0 \r\n"))


def _serialised(document: minidom.Document) -> bytes:
    return "".join(node.toxml() for node in document.childNodes).encode()


def _properties(element: minidom.Element) -> Iterator[tuple[str, minidom.Attr | minidom.Element, Value | None]]:
    """Each with its full name and its value. RDF lets a property be an attribute or a child."""
    for attribute in list(element.attributes.values()):
        yield f"{attribute.namespaceURI}{attribute.localName}", attribute, attribute
    for child in list(element.childNodes):
        if isinstance(child, minidom.Element):
            text = child.firstChild
            yield f"{child.namespaceURI}{child.localName}", child, text if isinstance(text, minidom.Text) else None


def _values(element: minidom.Element, namespace: str, names: Sequence[str]) -> list[Value]:
    """All of these properties, or none."""
    found = {name: value for name, _, value in _properties(element) if value is not None}
    return [found[namespace + name] for name in names] if all(namespace + name in found for name in names) else []


def _drop_announcements(element: minidom.Element) -> None:
    for name, node, value in _properties(element):
        # The second is a link to content credentials.
        if _ANNOUNCEMENT.fullmatch(name) or (value is not None and str(value.nodeValue).startswith("self#jumbf=")):
            if isinstance(node, minidom.Attr):
                element.removeAttribute(node.name)
            else:
                element.removeChild(node)


def _turn(element: minidom.Element, view: UprightFrame) -> None:
    """Regions, as the Metadata Working Group, IPTC and Microsoft write them, and sizes."""
    for namespace, *names in _PAIRS if view.transposed else ():
        if pair := _values(element, namespace, names):
            pair[0].nodeValue, pair[1].nodeValue = pair[1].nodeValue, pair[0].nodeValue
    in_pixels = _is_in_pixels(element)
    if box := _values(element, _IPTC, ("rbX", "rbY", "rbW", "rbH")):
        _store(box, view.box(*_numbers(box), in_pixels=in_pixels))
    elif point := _values(element, _IPTC, ("rbX", "rbY")) or _values(element, _AREA, "xy"):
        _store(point, view.point(*_numbers(point), in_pixels=in_pixels))
    for listed in _values(element, _PEOPLE, ("Rectangle",)):
        x, y, width, height = map(float, str(listed.nodeValue).split(","))
        listed.nodeValue = ", ".join(f"{each:.6g}" for each in view.box(x, y, width, height))


def _is_in_pixels(node: object) -> bool:
    """A polygon's corners take their unit from the boundary that holds them."""
    while isinstance(node, minidom.Element):
        if unit := _values(node, _IPTC, ("rbUnit",)) or _values(node, _AREA, ("unit",)):
            return unit[0].nodeValue == "pixel"
        node = node.parentNode
    return False


def _numbers(values: list[Value]) -> list[float]:
    return [float(str(each.nodeValue)) for each in values]


def _store(values: list[Value], numbers: Sequence[float]) -> None:
    for value, number in zip(values, numbers, strict=True):
        value.nodeValue = f"{number:.6g}"
