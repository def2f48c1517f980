"""Compile for a CPU, and call the result with the GIL released."""

import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

import llvmlite.binding as llvm
import numpy as np

from ensembles.kernel.builder import Function
from ensembles.kernel.values import POINTER

P = ParamSpec("P")
T = TypeVar("T")

_compiling = threading.Lock()
# In instructions. Shorter code compiles quickly anyway; longer would need too much stack.
_WORTH_HASTE = range(15_000, 60_000)
_TURNS_IN_HASTE = 150_000
_STACK_PROBE = "__chkstk"
_TRIPLE: str = llvm.get_process_triple()


@dataclass(frozen=True)
class Target:
    """A CPU to compile for."""

    cpu: str
    features: str

    @property
    def is_x86(self) -> bool:
        return _TRIPLE.startswith("x86_64")

    @property
    def is_arm(self) -> bool:
        return _TRIPLE.startswith(("aarch64", "arm64"))

    @property
    def register_bits(self) -> int:
        """Narrower registers than AVX2's take the code that is written for it."""
        return 512 if "+avx512f" in self.features else 256

    @property
    def sums_at_once(self) -> int:
        """How many running sums of a tile fit in its registers, with room for their terms."""
        return self.register_bits // 128


def current_target() -> Target:
    """This CPU, or the one that ENSEMBLES_CPU names in LLVM's terms, such as x86-64."""
    cpu = os.environ.get("ENSEMBLES_CPU")
    return Target(cpu, "") if cpu else _host()


@functools.cache
def _host() -> Target:
    return Target(llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())


def compiled_once(build: Callable[P, T]) -> Callable[P, T]:
    """Cache a builder, so that threads that want the same code share one compilation."""

    @functools.lru_cache(maxsize=256)
    def entry(_key: object) -> tuple[Any, list[T]]:
        return threading.Lock(), []

    finding = threading.Lock()

    @functools.wraps(build)
    def locked(*arguments: P.args, **keywords: P.kwargs) -> T:
        with finding:
            building, built = entry((arguments, *keywords.items()))
        # A lock for each entry lets one thread write its code while LLVM compiles another's.
        with building:
            if not built:
                built.append(build(*arguments, **keywords))
        return built[0]

    return locked


class Native:
    """Machine code for one function."""

    def __init__(self, code: Function, target: Target, *, in_haste: bool = False) -> None:
        text = code.text()
        with _compiling:
            self._engine = _compiled(text, target, in_haste)
            self.address: int = self._engine.get_function_address("main")
        kinds = [
            ctypes.c_void_p if k == POINTER else ctypes.c_int64 for k in code.arguments.values()
        ]
        self._call = ctypes.CFUNCTYPE(None, *kinds)(self.address)
        self._names = tuple(code.arguments)

    def __call__(self, **arguments: Any) -> None:
        self.bound(**arguments)()

    def bound(self, **arguments: Any) -> Callable[..., None]:
        """A call that keeps the arrays and the code alive. It may be given other integers."""
        raw = {name: _raw(arguments[name]) for name in self._names}

        def call(_alive: object = arguments, **integers: int) -> None:
            self._call(*(raw | integers).values())

        return call


class Tiered:
    """A loop that is compiled in haste until it has run for as long as care would take.

    Hasty code is a third of the work to compile, and half as fast. It gives the same bits.
    """

    def __init__(self, code: Function, target: Target) -> None:
        self._turns = 0 if len(code) in _WORTH_HASTE else _TURNS_IN_HASTE
        self._native = compiled_once(lambda in_haste: Native(code, target, in_haste=in_haste))

    def for_turns(self, count: int) -> Native:
        self._turns += count
        return self._native(self._turns < _TURNS_IN_HASTE)


def _compiled(text: str, target: Target, in_haste: bool) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if sys.platform == "win32":
        _lend_the_stack_probe()
    machine = llvm.Target.from_triple(_TRIPLE).create_target_machine(
        cpu=target.cpu, features=target.features, opt=0 if in_haste else 2, jit=True
    )
    module = llvm.parse_assembly(text)
    module.verify()
    # The code is written already optimised; only its variables need lifting into registers.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.PipelineTuningOptions()))
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine


def _lend_the_stack_probe() -> None:
    """On Windows a frame of over a page calls it first, and the linker must be told where it is."""
    probe = getattr(ctypes.CDLL("ntdll"), _STACK_PROBE)
    llvm.add_symbol(_STACK_PROBE, ctypes.cast(probe, ctypes.c_void_p).value)


def _raw(argument: Any) -> int:
    if not isinstance(argument, np.ndarray):
        return int(argument)
    if not argument.flags.c_contiguous:
        raise ValueError("compiled code needs contiguous arrays")
    return int(argument.ctypes.data)
