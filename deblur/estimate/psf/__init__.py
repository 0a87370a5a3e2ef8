"""Point spread functions (PSFs) measured from images of point sources: stars, beads, or a point light's trail."""
