"""A file in, a file out: folders, executors, records and plots."""
