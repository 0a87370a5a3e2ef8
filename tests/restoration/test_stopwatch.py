from types import SimpleNamespace

from deblur.restoration import stopwatch


def test_loading_is_left_out_of_the_time_but_a_measurement_beside_it_is_not(monkeypatch):
    clocks = {"wall": 0, "thread": 0}
    fake_time = SimpleNamespace(perf_counter=lambda: clocks["wall"], thread_time=lambda: clocks["thread"])
    monkeypatch.setattr(stopwatch, "time", fake_time)
    monkeypatch.setattr(stopwatch, "_load_compiled_code", lambda: clocks.update(wall=10))
    watch = stopwatch.Stopwatch()
    watch.load_engine_beside(lambda: clocks.update(thread=3), workers=2)
    assert (clocks["wall"], watch.read()) == (10, 3)
