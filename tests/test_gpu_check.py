"""`make gpu-check`: how it runs, stops and reports its commands."""

import json
import os
import subprocess
import sys

import pytest

from tools import gpu_check
from tools.gpu_check import Check, Command

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="it stops groups of processes"),
    pytest.mark.heavy,
]


def python(code):
    return [sys.executable, "-c", code]


def test_without_a_gpu_it_fails_and_says_why(tmp_path):
    done = subprocess.run(
        [sys.executable, gpu_check.__file__, "--out", tmp_path],
        env=os.environ | {"CUDA_VISIBLE_DEVICES": ""},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert "no GPU works" in done.stderr
    assert "CuPy" in done.stderr
    assert "CuPy" in json.loads((tmp_path / "summary.json").read_text())["device"]


def test_a_step_goes_on_after_a_failure_and_keeps_what_was_printed(tmp_path, monkeypatch):
    monkeypatch.setattr(gpu_check, "STOPPING_SECONDS", 0.2)
    deaf = "import signal, time; signal.signal(2, signal.SIG_IGN); print('begun'); time.sleep(600)"
    commands = [
        Command("wrong", python("raise SystemExit(3)"), weight=1000),
        Command("absent", ["no-such-program"]),
        Command("endless", python(deaf), weight=2),
        Command("last", python(f"print(open({str(tmp_path / 'summary.json')!r}).read())"), 98),
    ]
    check = Check(tmp_path, None, emulate=False)
    check.note("earlier", "kept")
    assert not check.run_step("step", commands, seconds=100)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["earlier"] == "kept"
    assert [result.split(" after")[0] for result in summary["step"].values()] == [
        "FAILED with exit status 3",
        "FAILED to start no-such-program (No such file or directory)",
        "FAILED to end in its time",
        "passed",
    ]
    log = (tmp_path / "step.log").read_text()
    assert "begun" in log
    assert '"endless": "FAILED' in log  # the summary had it before the step ended


def test_a_step_can_run_alone_and_any_failure_fails_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(Check, "find_gpu", lambda check: None)
    monkeypatch.setitem(gpu_check.STEPS, "races", lambda check: [Command("fine", python("pass"))])
    for build, status in (("pass", 0), ("1 / 0", 1)):
        monkeypatch.setattr(Check, "build", lambda check, code=build: [Command("b", python(code))])
        assert gpu_check.main(["races", "--out", str(tmp_path)]) == status
        summary = json.loads((tmp_path / "summary.json").read_text())
        assert list(summary) == ["build", "races"]
        assert summary["races"]["fine"].startswith("passed")
