"""Find the poses that fit the edges of a pose graph."""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np

from .. import dual, rotation
from .._core.creation import asarray
from .._io.formats import naming
from .._io.pose_graph import read_pose_graph
from ..rotation._graph import require_connected
from . import _common as common


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", type=Path, help="a g2o file of poses in three dimensions")
    parser.add_argument(
        "-o", "--output", type=Path, help="the same graph with new vertices, as .g2o"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the misfits of the edges")
    parser.add_argument("--encoding", help="of the file")


def run(parsed: argparse.Namespace) -> None:
    outputs = (parsed.output, (".g2o",)), (parsed.plot, common.FIGURE_SUFFIXES)
    common.check_outputs([parsed.graph], *outputs)
    graph = read_pose_graph(parsed.graph, parsed.encoding)
    with naming(parsed.graph):
        require_connected(graph.names, graph.edges)
    given, relative = (
        dual.from_pose(asarray(rows[:, 3:], scalar_first=False), rows[:, :3])
        for rows in (graph.poses, graph.relative)
    )
    start = time.perf_counter()
    with common.residual_progress("synchronize") as show:
        found = dual.synchronize(graph.edges, relative, callback=show)
    found = given[graph.anchor] / found[graph.anchor] * found
    seconds, (i, j) = time.perf_counter() - start, graph.edges.T

    def misfits(poses: dual.DualQArray) -> Any:
        q, t = dual.to_pose(poses[j].conj() * poses[i] * relative)
        return np.linalg.norm([rotation.to_rotvec(q, degrees=True), t], axis=2)

    kinds = list(zip(("angle, degrees", "distance"), misfits(given), misfits(found), strict=True))
    common.report("graph", f"{len(graph.names)} poses, {len(i)} edges")
    for kind, *both in kinds:
        before, after = np.mean(np.square(both), axis=1) ** 0.5
        common.report(kind, f"{after:.4g} root mean square misfit, from {before:.4g}")
    common.report("time", f"{seconds:.3f} s")
    if parsed.plot:
        with common.figure(parsed.plot, 9, 4) as drawing:
            for axes, (kind, *both) in zip(drawing.subplots(1, 2), kinds, strict=True):
                axes.plot(np.sort(both).T, label=["as given", "synchronized"])
                axes.set(xlabel="edges, by their misfit", ylabel=kind)
                axes.legend()
    if parsed.output:
        q, t = dual.to_pose(found)
        graph.write(parsed.output, np.hstack([t, q.to_numpy(scalar_first=False)]))
        common.report("wrote", parsed.output)
