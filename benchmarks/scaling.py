"""Time and memory as the work grows, report included: python -m benchmarks.scaling"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import hardware, print_table

_RUN = 'model = "crowding"\n[run]\nt_end = 10\ndt = 0.05\nsave_every = 1\nkeep_paths = 10\n'


def _sweep(points: int) -> str:
    axes = "".join(f"sigma{i} = {{ from = 0, to = 0.3, points = {points} }}\n" for i in (1, 2))
    return f"{_RUN}paths = 500\n[sweep]\n{axes}"


_CASES = {
    "10⁶ paths": f"{_RUN}paths = 1e6",
    "10⁷ paths": f"{_RUN}paths = 1e7",
    "10² points × 500 paths": _sweep(10),
    "10⁴ points × 500 paths": _sweep(100),
}


def measure(text: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "case.toml")).write_text(text)
        call = [sys.executable, "-m", "ensembles", "run", str(file), "--out", f"{folder}/out"]
        start = time.perf_counter()
        process = subprocess.Popen(call, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        elapsed = time.perf_counter() - start
        assert status == 0
        sizes = [
            p.stat().st_size for p in Path(folder, "out/ensemble.zarr").rglob("*") if p.is_file()
        ]
    return [
        f"{elapsed:.1f}",
        f"{usage.ru_maxrss * 1024 / 1e6:,.0f}",
        f"{len(sizes):,}",
        f"{sum(sizes) / 1e6:,.0f}",
    ]


if __name__ == "__main__":
    print(f"Paths of 200 steps. {hardware()}.\n")
    header = ["", "seconds", "peak memory, MB", "files", "store, MB"]
    print_table(header, [[name, *measure(text)] for name, text in _CASES.items()])
