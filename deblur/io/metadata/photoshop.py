"""Photoshop's resource block, in which JPEG and TIFF files keep captions, credits and paths."""

_IPTC = 1028
# The thumbnails, and the resolution, which the file states itself and a turn may have swapped.
_STALE = (1033, 1036, 1005)


def split(block: bytes) -> tuple[bytes, bytes | None]:
    """The resources that stay true, and apart from them the IPTC records."""
    kept, iptc, start = [], None, 0
    while block[start : start + 4] == b"8BIM" and start + 12 <= len(block):
        size_at = start + 6 + (block[start + 6] + 2) // 2 * 2
        size = int.from_bytes(block[size_at : size_at + 4])
        end, code = size_at + 4 + size + size % 2, int.from_bytes(block[start + 4 : start + 6])
        if code == _IPTC:
            iptc = block[size_at + 4 : size_at + 4 + size]
        elif code not in _STALE:
            kept.append(block[start:end])
        start = end
    return b"".join(kept) + (block[start:] if any(block[start:]) else b""), iptc


def joined(resources: bytes, iptc: bytes | None) -> bytes:
    if not iptc:
        return resources
    return b"8BIM" + _IPTC.to_bytes(2) + bytes(2) + len(iptc).to_bytes(4) + iptc + bytes(len(iptc) % 2) + resources
