import os
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path

import pytest

from deblur.parallel import as_finished, prepared_meanwhile, usable_cores


@pytest.mark.parametrize(("quota", "cores"), [("max 100000", 8), ("300000 100000", 3), ("10000 100000", 1), ("", 8)])
def test_a_containers_quota_caps_the_cores(monkeypatch, quota, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(Path, "read_text", lambda _: quota)
    assert usable_cores() == cores


def test_each_item_is_yielded_once_and_few_are_submitted_ahead():
    consumed, results = [], {}
    with ThreadPoolExecutor(2) as pool:
        items = (consumed.append(item) or item for item in range(20))
        for index, future in as_finished(pool, lambda item: item**2, items, 3):
            assert len(consumed) - len(results) <= 3 and index not in results
            results[index] = future.result()
    assert results == {item: item**2 for item in range(20)}


def test_closing_early_cancels_the_pending_tasks():
    futures = [Future() for _ in range(3)]
    futures[1].set_result(None)

    class Stalled(Executor):
        def submit(self, function, item):
            return futures[item]

    results = as_finished(Stalled(), print, range(3), 3)
    assert next(results)[0] == 1
    results.close()
    assert [future.cancelled() for future in futures] == [True, False, True]


def test_work_is_prepared_during_the_block_and_its_error_is_left_for_the_first_use():
    in_block, prepared = threading.Event(), []

    def prepare():
        prepared.append(in_block.wait(30))
        raise ValueError

    with prepared_meanwhile(prepare, workers=1):
        pass
    assert not prepared
    with prepared_meanwhile(prepare, workers=2):
        in_block.set()
    assert prepared == [True]
