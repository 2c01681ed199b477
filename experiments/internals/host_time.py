"""The host's time for a call on a GPU, under the real CuPy and in units of CuPy's own ``a + b``.

python -m experiments.internals.host_time
"""

from tests import null_device
from tests.null_device import costs

if __name__ == "__main__":
    print("On the host alone. No GPU ran anything.\n")
    print("| float64 | Launches | Waits | Host time, in CuPy's `a + b` |\n|---|---|---|---|")
    for name, cost in null_device.run(costs.measure, 30).items():
        print(f"| {name} | {cost.launches} | {cost.downloads} | {cost.additions:.1f} |")
