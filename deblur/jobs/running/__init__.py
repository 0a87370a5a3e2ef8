"""Reading, solving and writing: here, in worker processes or on a cluster."""
