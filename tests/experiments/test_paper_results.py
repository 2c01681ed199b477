import csv

import pytest

from experiments import example1
from experiments._command import main

pytestmark = pytest.mark.heavy


def test_example_1_is_reproduced_on_each_device(tmp_path, device):
    main(["example1", "--out", str(tmp_path), "--device", device.removesuffix(":1")])
    rows = list(
        csv.DictReader(next(tmp_path.glob("*/example1-errors.csv")).read_text().splitlines())
    )
    assert (
        [row["iterations"] for row in rows]
        == [row["paper iterations"] for row in rows]
        == ["4", "4", "3"]
    )


def test_a_full_run_resumes(tmp_path, monkeypatch):
    calls, measure = [], example1.measure

    def interrupted_once(A, method, alpha):
        calls.append(method.name)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return measure(A, method, alpha)

    monkeypatch.setattr(example1, "measure", interrupted_once)
    command = ["example1", "--full", "--out", str(tmp_path)]
    with pytest.raises(SystemExit, match="resumes"):
        main(command)
    main(command)
    assert calls == ["qsai", "qrapid", "qrapid", "qhpi19"]


def test_a_missing_file_gets_a_named_stand_in(tmp_path):
    main(["completion", "--out", str(tmp_path), "--data", str(tmp_path), "--device", "cpu"])
    report = next(tmp_path.glob("*/report.md")).read_text(encoding="utf-8")
    assert "kodim16.png was not found, so these figures are for a stand-in" in report
    assert "paper PSNR" not in report
