"""Parsers and editors for the metadata in image files, such as EXIF, XMP, maker notes and microscope optics.

The readers and writers in `deblur.io.formats` use these modules to carry metadata from an input to its output, and to
update whatever would no longer describe the output's pixels.
"""
