"""Kill runs at random moments, run the same command again, and compare with an unbroken run.

    python -m tests.interruptions [COUNT]

A third of the kills come after a random delay. The others come inside a randomly chosen write,
so that the brief phases (creation, extension, the final statistics) get their share.
"""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import ensembles
from ensembles.cli import main
from ensembles.runner import sizing
from ensembles.store.files import LocalFiles
from tests.helpers import ROOT, SMALL_FILE, assert_same_bits

EXPERIMENT = SMALL_FILE.replace("t_end = 10", "t_end = 200")
PHASES = {"creation": "zarr.json", "blocks": "/c.", "statistics": "summary/"}


def start(folder, paths, die_in="", die_at=0):
    arguments = [
        "run",
        folder / "e.toml",
        "--out",
        folder / "out",
        "--no-report",
        "--set",
        f"run.paths={paths}",
    ]
    call = [sys.executable, "-m", "tests.interruptions", "--child", die_in, die_at, *arguments]
    return subprocess.Popen(
        list(map(str, call)), cwd=ROOT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def child(die_in, die_at, arguments):
    """The command line, with small blocks, dying halfway through one of the writes."""
    sizing._MOST_ROWS = 16
    write, seen = LocalFiles.write, []

    def dying_write(files, key, data):
        if die_in and die_in in key:
            seen.append(key)
            if len(seen) > die_at:
                (files.root / ".ensembles/staging/torn").write_bytes(data[: len(data) // 2])
                os.kill(os.getpid(), signal.SIGKILL)
        write(files, key, data)

    LocalFiles.write = dying_write
    return main(arguments)


def trial(folder, unbroken, phase, extending, generator):
    """Whether the kill landed before the run ended."""
    folder.mkdir(exist_ok=True)
    (folder / "e.toml").write_text(EXPERIMENT)
    if extending:
        assert start(folder, 40).wait() == 0
    if phase in PHASES:
        count = {"creation": 25, "blocks": 130, "statistics": 2}[phase]
        victim = start(folder, 100, PHASES[phase], generator.randrange(count))
    else:
        victim = start(folder, 100)
        while victim.poll() is None and not (folder / "out/.ensembles/leases/1").exists():
            time.sleep(0.005)
        time.sleep(generator.uniform(0, 0.5))
        victim.kill()
    killed = victim.wait() == -signal.SIGKILL
    assert start(folder, 100).wait() == 0
    assert_same_bits(ensembles.open(folder / "out"), ensembles.open(unbroken))
    assert (folder / "out/summary.csv").read_bytes() == (unbroken / "summary.csv").read_bytes()
    return killed


def unbroken_run(folder):
    (folder / "e.toml").write_text(EXPERIMENT)
    ensembles.run(folder / "e.toml", folder / "unbroken")
    return folder / "unbroken"


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        sys.exit(child(sys.argv[2], int(sys.argv[3]), sys.argv[4:]))
    with tempfile.TemporaryDirectory() as name:
        reference, chance = unbroken_run(Path(name)), random.Random()
        for i in range(int(sys.argv[1]) if sys.argv[1:] else 24):
            when = [*PHASES, "blocks", "a random moment", "a random moment"][i % 6]
            longer = bool(i // 6 % 2)
            landed = trial(Path(name, str(i)), reference, when, longer, chance)
            print(
                f"{'killed' if landed else 'ended before the kill'}: "
                f"{when}{', extending' * longer}; same bits",
                flush=True,
            )
