"""Read lists of numbers that are compiled into the code."""

from ensembles.kernel.builder import Function
from ensembles.kernel.values import Value
from ensembles.model.columns import Entry, OfData


def read_data(code: Function, kind: type[OfData], argument: Value) -> Value:
    data, size = code.constant_array(kind.__name__, kind.data.tobytes()), float(len(kind.data))
    if issubclass(kind, Entry):
        return data.gather(argument.greater(0.0).lesser(size - 1))
    rank = argument.like(0.0)
    for bit in reversed(range(len(kind.data).bit_length())):
        trial = (rank + float(1 << bit)).lesser(size)
        rank = (data.gather(trial - 1.0) <= argument).select(trial, rank)
    return rank
