"""Other ways to run the workloads, one file each, in float64.

Each has `prepare(workload, paths)`, which gives a function from a seed to the saved states, by
(time, species, path); or None where the peer cannot express the workload.
"""

# The module, and the paths of one timed call on one core: enough to reach its full speed.
PEERS = {
    "NumPy loop": ("numpy_loop", 4096),
    "C loop": ("c_loop", 32768),
    "Numba prange": ("numba_loop", 2048),
    "JAX scan": ("jax_scan", 2048),
    "diffrax": ("with_diffrax", 512),
    "sdepy": ("with_sdepy", 4096),
    "pyito": ("with_pyito", 1024),
    "sdeint": ("with_sdeint", 4),
}
