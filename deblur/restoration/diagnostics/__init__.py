"""Checks that give warnings and change no pixel: for settings in the wrong units, clipping, and a change of flux."""
