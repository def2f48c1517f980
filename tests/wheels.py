"""Check that no platform needs a compiler: make wheels

pip takes the newest release that is allowed, wheel or not. So the versions that a free choice
gives must be those that a choice among wheels gives.
"""

import subprocess
import sys
from itertools import product
from pathlib import Path

PLATFORMS = [
    *("x86_64-manylinux_2_28", "x86_64-apple-darwin", "x86_64-pc-windows-msvc"),
    *("aarch64-manylinux_2_28", "aarch64-apple-darwin"),
]


def resolved(platform, python, *options):
    command = [sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml", *options]
    command += ["--quiet", "--no-header", "--no-annotate", f"--python-platform={platform}"]
    command += [
        f"--python-version={python}",
        *(f"--extra={e}" for e in ("cluster", "export", "s3")),
    ]
    return set(
        subprocess.check_output(command, cwd=Path(__file__).parent.parent, text=True).split()
    )


def main():
    faults = 0
    for case in product(PLATFORMS, ("3.11", "3.12", "3.13")):
        built = resolved(*case) - resolved(*case, "--only-binary=:all:")
        print(*case, f"builds {', '.join(sorted(built))}" if built else "wheels alone")
        faults += len(built)
    sys.exit(faults > 0)


if __name__ == "__main__":
    main()
