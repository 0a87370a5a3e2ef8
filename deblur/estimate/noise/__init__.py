"""Estimates of an image's noise: its level, its growth with intensity, its impulses, and the background under it."""
