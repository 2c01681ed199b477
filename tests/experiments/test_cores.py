"""The benchmark's model of many cores."""

import time

import pytest

from gpuquat._backend import host

if not host.LEVELS:
    pytest.skip("needs the compiled module", allow_module_level=True)

from experiments.internals import cores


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
    serial, teams = cores.modelled(lambda: time.sleep(0.01))
    assert (serial >= 0.01, teams) == (True, 0)
