"""From command to result in a new process: python -m benchmarks.cold_start"""

import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from benchmarks.peers import PEERS
from benchmarks.timing import command_seconds, hardware, interleaved, print_table

_PATHS = 1000
_SMALL = f'model = "crowding"\n[run]\npaths = {_PATHS}\nt_end = 100\ndt = 0.01\nsave_every = 1\n'
_PEER = """
from benchmarks.peers.{module} import prepare
from benchmarks.workloads import REFERENCE
prepare(REFERENCE, {paths})(1)
"""


def _thirty_species() -> str:
    rows = (
        " - ".join(f"{1 if i == j else (i * 30 + j + 1) / 90000}*x{j}" for j in range(30))
        for i in range(30)
    )
    drift = "\n".join(f'x{i} = "x{i}*(1 - {row})"' for i, row in enumerate(rows))
    initial = "\n".join(f"x{i} = 0.5" for i in range(30))
    noise = '[noise]\nkind = "multiplicative"\nintensity = 0.1'
    return (
        f"[drift]\n{drift}\n[initial]\n{initial}\n{noise}\n[run]\npaths = 100\nt_end = 1\ndt = "
        "0.01\n"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def ours(name: str, text: str, *flags: str) -> partial[float]:
            (file := Path(folder, f"{name}.toml")).write_text(text)
            out = ["--out", str(Path(folder, name)), "--overwrite"]
            return partial(command_seconds, "-m", "ensembles", "run", str(file), *out, *flags)

        trials = {
            "`ensembles --help`": partial(command_seconds, "-m", "ensembles", "--help"),
            "ensembles, to the dataset and statistics": ours("small", _SMALL, "--no-report"),
            "ensembles, to the report": ours("small", _SMALL),
            "ensembles, 30 species, 100 short paths": ours(
                "large", _thirty_species(), "--no-report"
            ),
        }
        # sdeint would take minutes.
        for name, (module, _) in list(PEERS.items())[: -1 if find_spec("jax") else 2]:
            trials[name] = partial(command_seconds, "-c", _PEER.format(module=module, paths=_PATHS))
        results = interleaved(trials, 3)
    print(f"Seconds for {_PATHS:,} paths of the reference workload, medians of 3. {hardware()}.\n")
    print_table(["", "seconds"], [[name, f"{value:.2f}"] for name, value in results.items()])


if __name__ == "__main__":
    main()
