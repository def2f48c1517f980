import ast
from graphlib import TopologicalSorter

from tests.helpers import ROOT

LAYERS = [
    "experiment",
    "model",
    "schemes",
    "recorders",
    "kernel",
    "theory",
    "engines",
    "store",
    "runner",
    "statistics",
    "studies",
    "reporting",
    "workflow",
    "export",
]


def imports():
    """Each module's imports from the package, those inside functions too."""
    files = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts): p
        for p in ROOT.glob("ensembles/**/*.py")
    }
    graph = {}
    for name, path in files.items():
        nodes = [
            n for n in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(n, ast.ImportFrom)
        ]
        named = {n.module for n in nodes} | {f"{n.module}.{a.name}" for n in nodes for a in n.names}
        graph[name] = named & files.keys()
    return graph


def test_imports_point_one_way():
    graph = imports()
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)
    for name, used in graph.items():
        if (layer := name.split(".")[1]) in LAYERS:
            above = LAYERS[LAYERS.index(layer) + 1 :]
            assert not [other for other in used if other.split(".")[1] in above], name
