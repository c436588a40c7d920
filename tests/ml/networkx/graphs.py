"""Writes graphs.json: NetworkX's answers on a small directed multigraph, for graph.test.ts.

    pip install networkx numpy scipy && python -B graphs.py

The graph has parallel edges, loops, dead ends, several components and vertices with no edge.
"""
import json
import random
from pathlib import Path

import networkx as nx

draw = random.Random(5)
IDS = [f"v{n:02}" for n in range(40)]
EDGES = [[draw.choice(part), draw.choice(part), draw.choice([0, 0.5, 1, 2, 7])]
         for part, count in [(IDS[:24], 48), (IDS[24:32], 12), (IDS[32:37], 3)] for _ in range(count)]
EDGES += [EDGES[0], [IDS[3], IDS[3], 1]]
LANDMARKS = [EDGES[0][1], EDGES[7][1], EDGES[50][1], IDS[-1]]
SOURCE = EDGES[0][0]

graph = nx.MultiDiGraph()
graph.add_nodes_from(IDS)
graph.add_weighted_edges_from(EDGES)


def ranks(**options):
    return nx.pagerank(graph, **{"weight": None, "tol": 1e-15, "max_iter": 10_000, **options})


def lowest(components):
    return {vertex: min(component) for component in components for vertex in component}


def distances(weight):
    lengths = {landmark: nx.shortest_path_length(graph, target=landmark, weight=weight) for landmark in LANDMARKS}
    return {vertex: {landmark: own[vertex] for landmark, own in lengths.items() if vertex in own} for vertex in IDS}


answers = {
    "networkx": nx.__version__, "ids": IDS, "edges": EDGES, "landmarks": LANDMARKS,
    "degree": dict(graph.degree), "inDegree": dict(graph.in_degree), "outDegree": dict(graph.out_degree),
    "pageRanks": [[{}, ranks()], [{"resetProbability": 0.4}, ranks(alpha=0.6)], [{"weightCol": "w"}, ranks(weight="weight")],
                  [{"sourceId": SOURCE}, ranks(personalization={SOURCE: 1})]],
    "connected": lowest(nx.weakly_connected_components(graph)), "strong": lowest(nx.strongly_connected_components(graph)),
    "hops": distances(None), "lengths": distances("weight"),
}
lines = (f'"{key}": {json.dumps(value)}' for key, value in answers.items())
Path(__file__).with_suffix(".json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
