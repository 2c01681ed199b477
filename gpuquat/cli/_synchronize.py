"""Find the orientations that fit the edges of a pose graph."""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np

from .. import rotation
from .._core.array import QArray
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
    given, relative = (asarray(p[:, 3:], scalar_first=False) for p in (graph.poses, graph.relative))
    start = time.perf_counter()
    with common.residual_progress("synchronize") as show:
        found = rotation.synchronize(graph.edges, relative, callback=show)
    found = given[graph.anchor] / abs(given[graph.anchor]) / found[graph.anchor] * found
    seconds, (i, j) = time.perf_counter() - start, graph.edges.T

    def misfits(q: QArray) -> Any:
        return np.linalg.norm(rotation.to_rotvec(q[j].conj() * q[i] * relative, True), axis=1)

    before, after = misfits(given), misfits(found)
    common.report("graph", f"{len(graph.names)} poses, {len(i)} edges")
    common.report(
        "misfit, degrees", f"{np.mean(before**2) ** 0.5:.4g} -> {np.mean(after**2) ** 0.5:.4g}"
    )
    common.report("time", f"{seconds:.3f} s")
    if parsed.plot:
        with common.figure(parsed.plot, 6, 4) as drawing:
            axes = drawing.subplots()
            axes.ecdf(before, label="as given")
            axes.ecdf(after, label="synchronized")
            axes.set(xlabel="misfit, degrees", ylabel="share of the edges", xscale="symlog")
            axes.legend()
    if parsed.output:
        graph.write(
            parsed.output, np.hstack([graph.poses[:, :3], found.to_numpy(scalar_first=False)])
        )
        common.report("wrote", parsed.output)
