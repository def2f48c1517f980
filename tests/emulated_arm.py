"""Compare the paths of an emulated ARM machine with this one's: make test-arm

It needs Debian and its package qemu-user-static. An ARM Python and the wheels go to build/arm.
"""

import hashlib
import json
import logging
import os
import platform
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent
PLACE = ROOT / "build/arm"
PYTHON = "3.11"


def experiments():
    from tests.helpers import SIR, SMALL, changed, community, gbm

    counted = {"paths": 40, "t_end": 10, "seed": 1}
    return {
        "milstein": changed(SMALL, run={"scheme": "milstein"}),
        "weak2": changed(SMALL, run={"scheme": "weak2"}),
        "13 species in logarithms": community(13, scheme="log_euler"),
        "diffusion of events": changed(SIR, noise={"kind": "demographic"}, run=SMALL["run"]),
        "gillespie": changed(SIR, run=counted | {"scheme": "gillespie"}),
        "tau_leap": changed(SIR, run=counted | {"scheme": "tau_leap", "dt": 0.1}),
        "dying through the denormals": gbm(-8, 0.5, paths=20, t_end=100, dt=0.1),
        "functions and jumps": {
            "drift": {"x": "x*(1 + sin(t)/2 - x^1.3) - tanh(x)*log1p(x)*exp(-x)"},
            "jumps": {"flood": {"rate": 0.5, "set": {"x": "x*uniform(0.1, 0.4)"}}},
            "initial": {"x": 1},
            "run": counted | {"dt": 0.1},
        },
    }


def digests():
    import numpy as np

    from tests.helpers import run_bare

    logging.getLogger("ensembles").setLevel(logging.ERROR)
    found = {"machine": platform.machine()}
    for name, experiment in experiments().items():
        digest = hashlib.sha256()
        for _, array in sorted(run_bare(experiment).data_vars.items()):
            if {"path", "kept_path"} & set(array.dims):
                # The sign of a NaN differs between architectures, and means nothing.
                digest.update(np.where(np.isnan(array), np.nan, array).tobytes())
        found[name] = digest.hexdigest()
    return found


def fetch_python():
    """With package lists of its own, so that the system's stay as they are."""
    for folder in ("lists/partial", "archives/partial"):
        (PLACE / folder).mkdir(parents=True, exist_ok=True)
    (PLACE / "status").touch()
    settings = {"APT::Architecture": "arm64", "APT::Architectures": "arm64"}
    settings |= {"Dir::State::lists": PLACE / "lists", "Dir::State::status": PLACE / "status"}
    settings |= {"Dir::Cache": PLACE, "Debug::NoLocking": 1, "APT::Install-Recommends": 0}
    apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run(
        [*apt, "--download-only", "install", f"python{PYTHON}", "libstdc++6"], check=True
    )
    for package in PLACE.glob("archives/*.deb"):
        subprocess.run(["dpkg", "-x", package, PLACE / "root"], check=True)


def fetch_wheels():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    tags = [f"--platform=manylinux_2_{minor}_aarch64" for minor in range(17, 37)]
    options = ["--quiet", "--no-compile", "--only-binary=:all:", f"--python-version={PYTHON}"]
    options += [*tags, "--platform=manylinux2014_aarch64", f"--target={PLACE / 'wheels'}"]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, *needed], check=True)


def main():
    if not (emulator := shutil.which("qemu-aarch64-static")):
        sys.exit("install the emulator first: apt-get install qemu-user-static")
    for folder, fetch in (("root", fetch_python), ("wheels", fetch_wheels)):
        if not (PLACE / folder).exists():
            fetch()
    python = [emulator, "-L", PLACE / "root", PLACE / f"root/usr/bin/python{PYTHON}"]
    places = {"PYTHONHOME": f"{PLACE}/root/usr", "PYTHONPATH": f"{ROOT}:{PLACE}/wheels"}
    printed = subprocess.check_output(
        [*python, "-m", "tests.emulated_arm", "digests"],
        # LLVM would read the real CPU's description.
        env=os.environ | places | {"ENSEMBLES_CPU": "generic"},
    )
    there, here = json.loads(printed), digests()
    print(f"{there.pop('machine')} beside {here.pop('machine')}:")
    for name, digest in here.items():
        print(f"  {name}: {'the same bits' if digest == there[name] else 'DIFFERENT'}")
    sys.exit(here != there)


if __name__ == "__main__":
    print(json.dumps(digests())) if sys.argv[1:] else main()
