"""The review page that `--report NAME.html` writes, with a card for each picture that shows it before and after.

The folder `NAME_files` beside the page holds the thumbnails, and an index from which later runs read the cards.
"""
