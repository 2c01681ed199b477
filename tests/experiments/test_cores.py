"""The benchmark's model of many cores."""

import time

import pytest

from gpuquat._backend import host

if not host.LEVELS:
    pytest.skip("needs the compiled module", allow_module_level=True)

from experiments.internals import cores
from gpuquat._backend.native.threads import Event, Kind


@pytest.mark.parametrize(
    ("threads", "seconds", "expected"),
    [
        (2, [1, 1, 1, 1], 2),
        (2, [5, 1, 1, 1], 5),
        (2, [1, 1, 1, 5], 6),
        (3, [1] * 7, 3),
        (4, [2], 2),
    ],
)
def test_threads_take_what_others_have_left(threads, seconds, expected):
    assert cores.makespan(threads, seconds) == expected


def test_work_outside_the_pool_is_serial():
    total, serial = cores.modelled(lambda: time.sleep(0.01))
    assert total == serial >= 0.01


@pytest.mark.parametrize(("foreground", "expected"), [(0, 3), (2, 4), (10, 10)])
def test_a_background_task_lacks_the_threads_of_its_caller(foreground, expected):
    """96 tasks of a second. In the first two seconds, 16 threads do 32 of them."""
    events = [
        Event(Kind.BACKGROUND, 16, 0, []),
        Event(Kind.TEAM, 32, 0, [1] * 96),
        Event(Kind.END, 1, 0, []),
        Event(Kind.END, 1, foreground, []),
    ]
    assert cores.replay(iter(events)) == pytest.approx(expected, abs=1e-4)
