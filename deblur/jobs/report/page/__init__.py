"""The page that `--report NAME.html` writes."""
