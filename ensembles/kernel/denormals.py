"""Denormals stall some CPUs a hundredfold, and dying populations are full of them."""

from collections.abc import Iterator
from contextlib import contextmanager

from ensembles.kernel.builder import Function
from ensembles.kernel.machine import Target
from ensembles.kernel.values import Value

_FLUSH_INPUTS_AND_RESULTS = 0x8040


@contextmanager
def denormals_flushed(code: Function, target: Target) -> Iterator[None]:
    """On x86, the code written inside takes denormals as zero."""
    if not target.is_x86:
        yield
        return
    control = code.local_array("i32", 1)

    def transfer(name: str) -> None:
        code.declare(f"void @llvm.x86.sse.{name}(ptr)")
        code.do(f"call void @llvm.x86.sse.{name}({control.pointer})")

    def switch_to(value: Value) -> None:
        control.store(0, value)
        transfer("ldmxcsr")

    transfer("stmxcsr")
    before = control.load()
    switch_to(before | _FLUSH_INPUTS_AND_RESULTS)
    yield
    switch_to(before)
