"""Results for people to look at: previews, figures and tables."""
