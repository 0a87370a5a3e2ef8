"""Draws results for people to look at: previews, plots, and the 8-bit renderings that the review page also uses."""
