"""Classifiers of what an image shows: a graphic, a star field, or borders that are not part of the scene."""
