"""Find the poses that fit the edges of a pose graph."""

import argparse
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .. import dual, rotation
from .._io.formats import naming
from .._io.pose_graph import read_pose_graph
from .._io.tables.poses import as_rows
from ..dual._synchronize import edge_costs, free_poses
from . import _common as common


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", type=Path, help="a g2o file of poses in three dimensions")
    parser.add_argument(
        "-o", "--output", type=Path, help="the same graph with new vertices, as .g2o"
    )
    parser.add_argument("--robust", action="store_true", help="leave out edges that are false")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the misfits of the edges")
    parser.add_argument("--encoding", help="of the file")


def run(parsed: argparse.Namespace) -> None:
    outputs = (parsed.output, (".g2o",)), (parsed.plot, common.FIGURE_SUFFIXES)
    common.check_outputs([parsed.graph], *outputs)
    file = read_pose_graph(parsed.graph, parsed.encoding)
    given, edges, relative, information, fixed, _ = file.graph
    assert information is not None
    with naming(parsed.graph):  # so that an error speaks of the file's own names
        is_free = free_poses(file.names, edges[information.any(axis=(1, 2))], fixed)
    start = time.perf_counter()
    with common.progress_bar("synchronize") as bar, warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        found, info = dual.synchronize(
            edges,
            relative,
            None,
            information,
            parsed.robust,
            return_info=True,
            start=given,
            fixed=fixed,
            callback=lambda *_: bar.update(),
        )
    seconds, (i, j) = time.perf_counter() - start, edges.T
    for remark in remarks:
        print(f"gpuquat: warning: {remark.message}", file=sys.stderr)
    counts = ~info.outliers if parsed.robust else np.ones(len(edges), bool)
    old_cost, new_cost = (
        edge_costs(edges, relative, information, P)[counts].sum() for P in (given, found)
    )
    if not new_cost < old_cost:  # It can differ only by rounding.
        found, new_cost, is_free = given, old_cost, np.zeros_like(is_free)

    def misfits(poses: dual.DualQArray) -> Any:
        q, t = dual.to_pose(poses[j].conj() * poses[i] * relative)
        return np.linalg.norm([rotation.to_rotvec(q, degrees=True), t], axis=2)

    kinds = list(zip(("angle, degrees", "distance"), misfits(given), misfits(found), strict=True))
    common.report("graph", f"{len(given)} poses, {len(i)} edges")
    if parsed.robust:
        common.report(
            "left out", f"{np.count_nonzero(~counts)} false edges, also from these figures"
        )
    common.report("cost", f"{new_cost:.6g}, from {old_cost:.6g}")
    for kind, *both in kinds:
        before, after = np.mean(np.square(both)[:, counts], axis=1) ** 0.5
        common.report(kind, f"{after:.4g} root mean square misfit, from {before:.4g}")
    common.report("time", f"{seconds:.3f} s")
    if parsed.plot:
        with common.figure(parsed.plot, 9, 4) as drawing:
            for axes, (kind, *both) in zip(drawing.subplots(1, 2), kinds, strict=True):
                axes.plot(np.sort(both).T, label=["as given", "synchronized"])
                axes.set(xlabel="edges, by their misfit", ylabel=kind)
                axes.legend()
    if parsed.output:
        file.write(parsed.output, np.where(is_free[:, None], as_rows(found, "poses"), file.rows))
        common.report("wrote", parsed.output)
