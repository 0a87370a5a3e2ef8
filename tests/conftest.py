import gc


def pytest_collection_finish():
    """Exempt the imported libraries from garbage collection, which would otherwise scan them again and again."""
    gc.freeze()
