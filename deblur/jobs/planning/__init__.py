"""Which file goes where, and whether it may. Nothing is restored here."""
