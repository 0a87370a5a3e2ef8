"""Trains the two networks of `deblur.estimate.learned` on simulated shots. docs/networks.md describes the method."""
