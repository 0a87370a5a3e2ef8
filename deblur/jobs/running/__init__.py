"""Carries out the commands: reads, restores and writes files, in this process, in worker processes or on a cluster."""
