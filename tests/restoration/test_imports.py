"""Pausing the garbage collector leaves it as the caller had it."""

import gc
from contextlib import ExitStack

import pytest

from deblur.restoration.imports import garbage_collection_paused


@pytest.fixture(autouse=True)
def _collecting_afterwards():
    yield
    gc.enable()


@pytest.mark.parametrize("is_collecting", [True, False])
def test_a_pause_ends_in_the_callers_state_even_after_an_error(is_collecting):
    (gc.enable if is_collecting else gc.disable)()
    with pytest.raises(ImportError), garbage_collection_paused():
        assert not gc.isenabled()
        raise ImportError
    assert gc.isenabled() is is_collecting


def test_another_threads_pause_that_ends_at_the_worst_moment_leaves_the_collector_on(monkeypatch):
    other_thread = ExitStack()
    other_thread.enter_context(garbage_collection_paused())

    def reads_off_just_before_the_other_pause_ends():
        other_thread.close()
        return False

    with monkeypatch.context() as patch:
        patch.setattr(gc, "isenabled", reads_off_just_before_the_other_pause_ends)
        with garbage_collection_paused():
            pass
    assert gc.isenabled()
