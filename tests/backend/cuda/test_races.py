"""Timings of routes: what they cost, what they conclude, and how they are kept."""

import math
import os
from pathlib import Path

import pytest

import gpuquat as gq
from gpuquat._backend.cuda import backend as cuda
from gpuquat._backend.cuda import races
from gpuquat._backend.cuda.races import Races

HUGE = (1, 8192, 8192, 8192)


class Stopwatch:
    """Two ways, each with seconds for a unit of the side and for a unit of work."""

    def __init__(self, *ways):
        self.ways, self.spent = ways, 0

    def __call__(self, shape):
        times = tuple(line * shape[1] + cube * math.prod(shape) for line, cube in self.ways)
        self.spent += 2 * sum(times)
        return times


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUQUAT_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.mark.parametrize("cube", [1e-13, 1.2e-11, 1e-9])  # float64 on an RTX 4090 is the second
def test_a_call_spends_under_a_second_however_many_routes_it_times(cube):
    stopwatch, timer = Stopwatch((1e-6, cube), (1e-7, 2 * cube)), Races(lambda: "a GPU")
    for kind in range(30):
        timer.second_wins(str(kind), HUGE, stopwatch)
    assert 0 < stopwatch.spent < 1


@pytest.mark.parametrize(("side", "second_wins"), [(256, True), (8192, False)])
def test_launches_are_told_from_arithmetic(side, second_wins):
    """The first way has more launches and fewer flops, and wins only beyond what can be timed."""
    stopwatch = Stopwatch((4e-5, 1e-12), (1e-6, 4e-12))
    assert Races(lambda: "a GPU").second_wins("lu", (1, side, side, side), stopwatch) == second_wins


def test_a_verdict_is_kept_for_its_device_and_version(monkeypatch):
    def is_timed(device):
        stopwatch = Stopwatch((0, 2e-12), (0, 1e-12))
        assert Races(lambda: device).second_wins("product", HUGE, stopwatch)
        return stopwatch.spent > 0

    assert [is_timed(device) for device in "AABA"] == [True, False, True, False]
    monkeypatch.setattr(races, "version", lambda package: "99")
    assert is_timed("A")


@pytest.mark.parametrize("content", [b"", b"[1]", b"\xff{", b'{"product [1, 14, 14, 14]": 0}'])
def test_a_damaged_file_costs_only_the_timing(folder, content):
    stopwatch = Stopwatch((0, 2e-12), (0, 1e-12))
    Races(lambda: "A").second_wins("product", HUGE, stopwatch)
    (path,) = folder.iterdir()
    good = path.read_bytes()
    path.write_bytes(content)
    assert Races(lambda: "A").second_wins("product", HUGE, stopwatch)
    assert path.read_bytes() == good


def test_a_folder_that_cannot_be_made_is_no_error(folder):
    folder.write_text("a file")
    assert Races(lambda: "A").second_wins("product", HUGE, Stopwatch((0, 2e-12), (0, 1e-12)))


def test_a_new_process_does_not_time_again(books, monkeypatch):
    monkeypatch.setattr(cuda, "_SMALLEST_TIMED", 64**3)
    books.milliseconds["gemm<double, 32, 32, 4, 8, 1, 1>"] = 9
    for waits in (2, 0):
        cuda.open_device.cache_clear()
        A, books.synchronisations = gq.ones((64, 64), device="cuda"), 0
        A @ A
        assert (books.synchronisations, books.launches[-1]) == (waits, "unpack<double>")
    assert len(list(Path(os.environ["GPUQUAT_CACHE_DIR"]).iterdir())) == 1
