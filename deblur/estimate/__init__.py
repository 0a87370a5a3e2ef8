"""Estimates made from the blurred image itself, on which the automatic settings rest.

`noise` measures the noise and the background, `content` classifies what the image shows, `psf` measures a point spread
function from stars or beads, and `blind` proposes unknown blurs in a photograph. `learned` holds the two networks by
which such proposals are chosen. `statistics` holds the measurements that every restoration needs, taken in
`sampled_windows`, and `regularisation` turns them into the prior's parameters.
"""
