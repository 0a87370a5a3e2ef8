"""What can be told from the image itself: its noise, its content and its blur."""
