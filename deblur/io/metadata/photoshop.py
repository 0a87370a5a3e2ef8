"""Split and rebuild Photoshop's image resources, in which JPEG and TIFF files keep captions, credits and paths.

Each resource is the signature "8BIM", a 16-bit ID, a name that begins with its length, a 32-bit size, and the data.
Numbers are big-endian, and the name and the data are each padded to an even length.
"""

_IPTC_ID = 1028
# These are the two thumbnails, which show the unrestored pixels, and the resolution, which the file records elsewhere
# and whose axes may have been swapped in turning the picture upright.
_STALE_IDS = (1033, 1036, 1005)


def split_resources(block: bytes) -> tuple[bytes, bytes | None]:
    """Return the resources in `block` that stay valid for an output, and separately its IPTC records or None.

    Trailing bytes that are not a resource are kept, unless they are all zero.
    """
    resources, iptc, start = [], None, 0
    while block[start : start + 4] == b"8BIM" and start + 12 <= len(block):
        resource_id = int.from_bytes(block[start + 4 : start + 6])
        padded_name_size = (block[start + 6] + 2) // 2 * 2
        data_start = start + 6 + padded_name_size + 4
        size = int.from_bytes(block[data_start - 4 : data_start])
        end = data_start + size + size % 2
        if resource_id == _IPTC_ID:
            iptc = block[data_start : data_start + size]
        elif resource_id not in _STALE_IDS:
            resources.append(block[start:end])
        start = end
    return b"".join(resources) + (block[start:] if any(block[start:]) else b""), iptc


def prepend_iptc(resources: bytes, iptc: bytes | None) -> bytes:
    """Return `resources` with the `iptc` records, if there are any, in front as a resource without a name.

    A JPEG output stores its IPTC records (captions and credits) in this way.
    """
    if not iptc:
        return resources
    header = b"8BIM" + _IPTC_ID.to_bytes(2) + bytes(2) + len(iptc).to_bytes(4)
    return header + iptc + bytes(len(iptc) % 2) + resources
