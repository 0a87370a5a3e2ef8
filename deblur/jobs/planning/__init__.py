"""Which file goes where, and whether it may. No pixel is read here."""
