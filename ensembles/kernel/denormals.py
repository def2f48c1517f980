"""Denormals stall some CPUs a hundredfold, and dying populations are full of them."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from ensembles.kernel.builder import Function
from ensembles.kernel.machine import Target
from ensembles.kernel.values import INDEX, Value

_FLUSH_INPUTS_AND_RESULTS = 0x8040
_FLUSH_ON_ARM = 1 << 24


@contextmanager
def denormals_flushed(code: Function, target: Target) -> Iterator[None]:
    """On x86 and ARM, the code written inside takes denormals as zero."""
    flushing = _on_x86 if target.is_x86 else _on_arm if target.is_arm else nullcontext
    with flushing(code):
        yield


@contextmanager
def _on_arm(code: Function) -> Iterator[None]:
    code.declare("i64 @llvm.aarch64.get.fpcr()")
    code.declare("void @llvm.aarch64.set.fpcr(i64)")
    before = code.emit(INDEX, "call i64 @llvm.aarch64.get.fpcr()")
    code.do(f"call void @llvm.aarch64.set.fpcr({before | _FLUSH_ON_ARM})")
    yield
    code.do(f"call void @llvm.aarch64.set.fpcr({before})")


@contextmanager
def _on_x86(code: Function) -> Iterator[None]:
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
