"""The time that it takes to load a large edge list."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import networkx as nx
import numpy as np

import ocp_dissim as od

from . import common

AGENTS, EDGES = 2_000, 20_000
WRITERS = {
    "plain list": nx.write_weighted_edgelist,
    "CSV": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path, index=False),
    "NetworkX's list": nx.write_edgelist,
    "GraphML": nx.write_graphml,
}


def main() -> None:
    common.parser(__doc__).parse_args()
    graph = nx.gnm_random_graph(AGENTS, EDGES, seed=0)
    nx.set_edge_attributes(graph, 0.5, "weight")
    agents, load = {"x0": {"from": -1, "to": 1, "count": AGENTS}, "delta": 0.1}, od.load_problem
    seconds, right = [], []
    common.heading("Format", "s")
    with TemporaryDirectory() as folder:
        for name, write in WRITERS.items():
            write(graph, path := Path(folder, "network"))
            began = time.perf_counter()
            kernel = {"edges": path, "undirected": True}
            problem = load({"horizon": 1, "agents": agents, "kernel": kernel})
            seconds.append(time.perf_counter() - began)
            right.append(np.array_equal(problem.weights, nx.to_numpy_array(graph)))
            common.row([name, f"{seconds[-1]:.2f}"])
    common.conclude(
        {"the weights are the graph's": all(right), "each takes about a second": max(seconds) < 1.5}
    )


if __name__ == "__main__":
    main()
