"""Decides which files a run will read and write, and checks that no user's file would be lost. It restores nothing."""
