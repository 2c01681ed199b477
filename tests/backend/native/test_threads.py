"""The thread pool: limits, results, forks, signals and failures."""

import os
import platform
import subprocess
import sys
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
from threadpoolctl import threadpool_info, threadpool_limits

import gpuquat as gq
from gpuquat._backend import H, I, host
from gpuquat._backend.native.backend import NativeBackend
from gpuquat._backend.native.threads import Kind, compiled, recording
from gpuquat.linalg._eigen.francis import schur_form
from gpuquat.linalg._factor.cholesky import into_cholesky_factor
from gpuquat.linalg._factor.householder import QR
from gpuquat.linalg._factor.lu import LU
from gpuquat.linalg._spectral import bands

pytestmark = pytest.mark.heavy

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
unsanitized = pytest.mark.skipif(
    "ASAN_OPTIONS" in os.environ, reason="too slow or large under ASan"
)


def run(code, threads="3", level="native"):
    """The words that a fresh interpreter prints."""
    prelude = "import os, signal, threading, time, numpy as np, gpuquat as gq\n"
    settings = {"OMP_NUM_THREADS": threads, "OPENBLAS_NUM_THREADS": "1", "GPUQUAT_CPU": level}
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", prelude + textwrap.dedent(code)],
        env=os.environ | settings,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def workload(native, dtype):
    rng = np.random.default_rng(0)

    def sample(*shape):
        return rng.normal(size=(4, *shape)).astype(dtype)

    shapes = [
        (1, 131, 277, 149),
        (1, 64, 64, 64),
        (3, 90, 90, 90),
        (999, 5, 5, 5),
        (1, 400, 300, 1),
    ]
    shapes += [(1, 1, 400, 300), (1, 3, 20_000, 3), (1, 20, 9000, 20), (1, 300, 3, 300)]
    shapes += [
        (1, 100, 600, 90),
        (2, 40, 200, 500),
        (1, 70, 1900, 1000),
    ]  # flat: shared by parts and by columns
    for batch, m, k, n in shapes:
        a = sample(batch, m, k)
        yield native.mul(a, sample(batch, k, n))
        yield native.mul(a, H(a), hermitian=True)
    a = sample(50_001)
    yield from (native.quotient(a, a[::-1]), native.sum(a, (1,)), native.euclidean_norm(a, (0, 1)))
    real = scipy.sparse.random_array((8000, 500), density=0.01, rng=0, dtype=dtype)
    yield native.sparse_product(gq.sparse.from_components(real, y=real)._rows, sample(500, 3))
    tall, square = sample(1, 3000, 33), sample(1, 270, 270)
    yield from (QR(native, tall).Q(33), LU.of(native, tall).packed)
    yield from bands.singular_triplets(native, square, False)
    yield from bands.eigenpairs(native, square.copy())
    yield from (QR(native, square).R, LU.of(native, square).packed)  # with look-ahead
    yield into_cholesky_factor(native, native.mul(square, H(square), I, hermitian=True))
    yield from schur_form(native, square[..., :130, :130].astype(float), np.ones((1, 130)))


@pytest.mark.slow
@unsanitized
def test_results_do_not_depend_on_the_thread_count(level, dtype):
    native = NativeBackend(level)  # our kernels throughout: BLAS makes no such promise
    with threadpool_limits(1):
        expected = list(workload(native, dtype))
    for threads in (2, 7, 32):
        with threadpool_limits(threads):
            for found, alone in zip(workload(native, dtype), expected, strict=True):
                np.testing.assert_array_equal(found, alone)


def test_several_python_threads_at_once():
    native = NativeBackend(host.LEVELS[0])
    expected = list(workload(native, float))
    with threadpool_limits(3), ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda _: list(workload(native, float)), range(4)):
            assert all(map(np.array_equal, found, expected))


def test_threadpoolctl_sees_the_pool():
    with threadpool_limits(5, user_api="blas"):
        (pool,) = (pool for pool in threadpool_info() if pool["internal_api"] == "gpuquat")
    assert pool["num_threads"] == 5


@linux_only
@pytest.mark.parametrize(("setting", "most"), [("1", 1), ("4,2", 4)])
def test_only_large_work_starts_threads_and_only_as_many_as_allowed(setting, most):
    code = """
        from threadpoolctl import threadpool_limits
        def count(n):
            A = gq.random.normal((n, n), 0)
            A @ A, A * A
            print(len(os.listdir("/proc/self/task")))
        count(16)
        with threadpool_limits(1):
            count(300)
        count(300)
    """
    assert run(code, setting) == ["1", "1", str(most)]


@linux_only
@unsanitized
def test_a_child_forked_in_mid_call_has_threads_of_its_own():
    code = """
        A = gq.random.normal((200, 200), 0)
        expected = A @ A
        def busy():
            while True:
                A @ A
        threading.Thread(target=busy, daemon=True).start()
        for _ in range(10):
            if not (child := os.fork()):
                is_right = (A @ A == expected).all()
                os._exit(len(os.listdir("/proc/self/task")) * int(is_right))
            print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    """
    assert run(code) == ["3"] * 10


@pytest.mark.slow
@pytest.mark.parametrize("threads", ["1", "3"])
def test_another_thread_runs_meanwhile_and_ctrl_c_ends_a_call_of_hours(threads, level):
    code = """
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def ones(*shape):
            return gq.QArray(np.broadcast_to(1.0, (4, *shape)))
        for call in (
            lambda: ones(400, 10**9) @ ones(10**9, 400),
            lambda: ones(10**13) @ ones(10**13),
            lambda: ones(70, 10**12).sum(1),
        ):
            threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
            try:
                call()
            except KeyboardInterrupt:
                print("interrupted")
        print((ones(200, 200) @ ones(200, 200)).w.max())
    """
    assert run(code, threads, level) == ["interrupted"] * 3 + ["-400.0"]


@pytest.mark.skipif(sys.platform == "win32", reason="it has no alarms")
def test_a_signal_handler_may_multiply_too(level):
    code = """
        def handler(*_):
            A = gq.QArray(np.ones((4, 100, 100)))
            print(*np.unique((A @ A).x))
            if next(rounds):
                raise SystemExit
            signal.setitimer(signal.ITIMER_REAL, 0.2)
        rounds, B = iter([0, 1]), gq.QArray(np.broadcast_to(1.0, (4, 400, 10**9)))
        signal.signal(signal.SIGALRM, handler)
        signal.setitimer(signal.ITIMER_REAL, 0.2)
        B @ B.T
    """
    assert run(code, level=level) == ["200.0", "200.0"]


@linux_only
@unsanitized
def test_a_failed_allocation_is_a_memory_error():
    code = """
        import resource
        from gpuquat._backend import ZERO, Sum, cpu
        a = np.ones((4, 1, 1000, 1000))
        out, unlimited = a.copy(), resource.getrlimit(resource.RLIMIT_AS)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**20, unlimited[1]))
        for target in (out, None):
            try:
                cpu().product(Sum.of(a), Sum.of(a), ZERO, out=target)
            except MemoryError:
                print("refused")
        resource.setrlimit(resource.RLIMIT_AS, unlimited)
        print(cpu().mul(a, a).max())
    """
    assert run(code) == ["refused", "refused", "2000.0"]


def test_blas_keeps_its_threads_and_obeys_others():
    code = """
        from concurrent.futures import ThreadPoolExecutor
        import scipy.linalg
        from threadpoolctl import threadpool_info, threadpool_limits
        def counts():
            return {pool["num_threads"] for pool in threadpool_info()}
        def limited():
            with threadpool_limits(1):
                return counts()
        A = gq.random.normal((180, 180), rng=0)
        with threadpool_limits(2):
            gq.linalg.svdvals(A)
            with ThreadPoolExecutor(8) as pool:
                list(pool.map(gq.linalg.svdvals, [A] * 48))
            print(*counts())
        gq.linalg.svdvals(A)
        with ThreadPoolExecutor(1) as pool:
            print(*pool.submit(limited).result())
    """
    assert run(code) == ["2", "1"]


@pytest.mark.skipif(
    platform.machine() != "x86_64" or sys.platform != "linux", reason="glibc's codes"
)
def test_helpers_round_as_the_caller_does():
    code = """
        import ctypes
        set_rounding, upward = ctypes.CDLL("libm.so.6").fesetround, 0x800
        x = gq.from_components(np.full(400_000, 1 + 2**-30))
        set_rounding(upward)
        high = (x * x).w.max()  # starts the helpers
        set_rounding(0)
        print(max(int(((x * x).w == high).sum()) for _ in range(30)))
    """
    assert run(code) == ["0"]


@linux_only
@unsanitized
def test_idle_threads_keep_little_memory():
    code = """
        def resident():
            return int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
        from gpuquat._backend import ZERO, Sum, cpu
        a = np.ones((4, 1, 400, 400))
        out, done, lock = a.copy(), threading.Barrier(41), threading.Lock()
        def work():
            with lock:
                cpu().product(Sum.of(a), Sum.of(a), ZERO, out=out)
            done.wait(), done.wait()
        before = resident()
        for _ in range(40):
            threading.Thread(target=work).start()
        done.wait()
        print((resident() - before) >> 20)
        done.wait()
    """
    assert int(*run(code, "1")) < 100


@linux_only
@unsanitized
def test_no_cap_on_address_space_ends_the_process():
    code = """
        import resource
        A, codes = gq.random.normal((200, 200), rng=0), set()
        stack = resource.getrlimit(resource.RLIMIT_STACK)[0]
        for extra in range(1100, 1400, 4):  # KiB: the result, and just room for a helper's stack
            if not (child := os.fork()):
                used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
                resource.setrlimit(resource.RLIMIT_AS, (used + stack + 1024 * extra, -1))
                try:
                    gq.exp(A)
                    time.sleep(0.005)
                finally:
                    os._exit(0)
            codes.add(os.waitpid(child, 0)[1])
        print(*codes)
    """
    assert run(code, "4") == ["0"]


def test_a_record_has_every_task_and_changes_no_result():
    A, before = gq.random.normal((300, 300), 0), compiled.threads()
    native = NativeBackend(host.LEVELS[0])
    with recording(32) as events:
        X = native.matrix_product(A.components, A.components)
    assert compiled.threads() == before
    np.testing.assert_array_equal(X, native.matrix_product(A.components, A.components))
    *teams, end = events
    assert {team.kind for team in teams} == {Kind.TEAM} != {end.kind}
    assert max(team.threads for team in teams) == 32
    assert all(1 < team.threads <= len(team.seconds) and min(team.seconds) >= 0 for team in teams)


def test_a_product_runs_while_its_caller_does_other_work():
    native, ones = NativeBackend(host.LEVELS[0]), np.ones((4, 1, 200, 200))
    target = np.zeros_like(ones)

    def wait_for_it():
        deadline = time.monotonic() + 30
        while not target.all() and time.monotonic() < deadline:
            native.mul(ones, ones)
        return target.all()

    for threads in (2, 9):
        target[...] = 0
        with threadpool_limits(threads):
            assert native.subtract_while(target, ones, ones, wait_for_it)
        assert (target[0] == 400).all()


@pytest.mark.parametrize("threads", ["1", "2", "9"])
def test_an_error_or_ctrl_c_beside_a_product_of_hours_ends_it(threads):
    code = """
        signal.signal(signal.SIGINT, signal.default_int_handler)
        native, long = gq.eye(1)._backend, np.broadcast_to(1.0, (4, 1, 400, 10**9))
        def fail():
            time.sleep(0.05)
            raise KeyError
        for meanwhile in (fail, threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start):
            try:
                native.subtract_while(np.zeros((4, 1, 400, 400)), long, long.mT, meanwhile)
            except (KeyError, KeyboardInterrupt) as error:
                print(type(error).__name__)
        A = gq.random.normal((300, 300), 0)
        print(gq.allclose(gq.linalg.solve(A, A[:, 0]), gq.eye(300)[0], atol=1e-10))
    """
    assert run(code, threads) == ["KeyError", "KeyboardInterrupt", "True"]


@unsanitized
def test_memory_that_is_kept_serves_one_array_at_a_time():
    A = gq.random.normal((100, 100), 0)
    address = (A @ A).components.ctypes.data
    first, second = A @ A, A @ A.H
    assert first.components.ctypes.data == address != second.components.ctypes.data
    zeros = compiled.zeros((4, 100, 100), False)
    zeros.resize(50_000, refcheck=False)
    assert not zeros.any()
    assert np._core.multiarray.get_handler_name() == "default_allocator"
