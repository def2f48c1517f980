"""Another benchmark, as on a CPU without AVX-512: python -m benchmarks.with_avx2 NAME [argument …]

It limits our kernel, gcc, NumPy, JAX and Numba alike. Most laptops have only AVX2.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from ensembles.kernel.machine import current_target


def main() -> None:
    if current_target().register_bits < 512:
        print("This CPU has no AVX-512 to leave out.")
        return
    cpu = "znver3" if "AuthenticAMD" in Path("/proc/cpuinfo").read_text() else "skylake"
    found = np.show_config("dicts")["SIMD Extensions"]["found"]
    limits = {
        "ENSEMBLES_CPU": cpu,
        "NPY_DISABLE_CPU_FEATURES": " ".join(f for f in found if "512" in f or f == "X86_V4"),
        "OPENBLAS_CORETYPE": "Haswell",
        "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
        "NUMBA_CPU_NAME": cpu,
        "NUMBA_CPU_FEATURES": "",
    }
    name, *arguments = sys.argv[1:]
    call = [sys.executable, "-m", f"benchmarks.{name}", *arguments]
    sys.exit(subprocess.run(call, env=os.environ | limits, check=False).returncode)


if __name__ == "__main__":
    main()
