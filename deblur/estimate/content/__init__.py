"""Classifiers of what an image shows, or of how it was stored.

They recognise graphics, star fields, fluorescence, borders, colours that differ in focus, interlacing and JPEG's grid.
"""
