"""Photoshop's resource block, in which JPEG and TIFF files keep captions, credits and paths."""

# The thumbnails, and the resolution, which the file states itself and a turn may have swapped.
_STALE = (1033, 1036, 1005)


def without_previews(block: bytes) -> bytes:
    kept, start = [], 0
    while block[start : start + 4] == b"8BIM" and start + 12 <= len(block):
        size_at = start + 6 + (block[start + 6] + 2) // 2 * 2
        size = int.from_bytes(block[size_at : size_at + 4])
        end = size_at + 4 + size + size % 2
        if int.from_bytes(block[start + 4 : start + 6]) not in _STALE:
            kept.append(block[start:end])
        start = end
    return b"".join(kept) + block[start:]
