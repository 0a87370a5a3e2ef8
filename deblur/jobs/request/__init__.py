"""The settings for a run on files: those from the config and the flags, and those from each file's metadata."""
