"""The benchmark that lists every public function."""

import gpuquat as gq
from experiments.benchmarks import survey


def test_it_has_arguments_that_each_function_accepts(tmp_path):
    results = {title: call() for title, call in survey.calls(tmp_path)}
    assert gq.allclose(results["gq.linalg.cho_solve"], gq.eye(8))
