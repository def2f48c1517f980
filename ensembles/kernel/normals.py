"""Standard normals: a xoshiro256++ generator for each path, and Box–Muller on each word.

A word gives 39 bits to the radius, which reaches 7.4σ, and 24 to the angle. The transform
runs in single precision, twice the lanes for the work, and is accurate to about 1e-6.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ensembles.arrays import Floats, Integers, Words
from ensembles.kernel.builder import Array, Function
from ensembles.kernel.elementary import polynomial
from ensembles.kernel.machine import Native, Target, compiled_once, current_target
from ensembles.kernel.streams import Purpose, hashed_words
from ensembles.kernel.values import LANES, Value, joined

# Minimax fits, in rising powers, of −2 ln(1 + f)/f for √½ ≤ 1 + f ≤ √2 (relative error 2e-7),
# and of sin(πa/2)/a and cos(πa/2) in a² for |a| ≤ 1 (errors 4e-9 and 5e-8).
_LOG = (
    *(-1.99999989, 1.0000073, -0.666701178, 0.49939818),
    *(-0.398003322, 0.345016628, -0.324451516, 0.202137682),
)
_SIN = (1.57079629, -0.64596336, 0.0796884805, -0.00467222792, 0.000150820564)
_COS = (0.999999953, -1.23369821, 0.253650745, -0.0208106275, 0.000858190618)
_ROOT_HALF_BITS = 0x3F3504F3


@dataclass(frozen=True)
class Randomness:
    """Where a set of paths gets its noise.

    With `halved`, each step of the Brownian path is split in two by a Brownian bridge: a run
    at dt/2 then follows the same path as the run at dt.
    """

    seed: int
    stream: tuple[int, ...] = (Purpose.NOISE,)
    halved: bool = False

    def generator_words(self, paths: Integers) -> Words:
        """By path: the four words of its generator, and four more for the bridge's."""
        own = hashed_words(self.seed, self.stream, paths, 4)
        if not self.halved:
            return own.T
        return np.vstack([own, hashed_words(self.seed, (Purpose.BRIDGE, *self.stream), paths, 4)]).T


def keys_of(words: Words) -> Floats:
    """From generators that have not yet drawn: each path's seed for all but its normals."""
    return np.asarray(
        ((words[:, 0] ^ words[:, 1] ^ words[:, 2]) >> np.uint64(12)) * 2.0**-52 + 2.0**-53
    )


def has_bridge(words: Words) -> bool:
    return bool(words.shape[1] > 4)


def batch_steps(sources: int) -> int:
    """Steps whose normals are drawn at once: few enough to stay in the nearest cache."""
    return max(4, 128 // max(sources, 2) // 4 * 4)


def next_word(s: list[Value]) -> tuple[Value, list[Value]]:
    word = (s[0] + s[3]).rotate(23) + s[0]
    c, d = s[2] ^ s[0], s[3] ^ s[1]
    return word, [s[0] ^ d, s[1] ^ c, c ^ (s[1] << 17), d.rotate(45)]


def twice_exponential(low: Value, high: Value) -> Value:
    """−2 ln u, from the halves of a word."""
    # A uniform number times 2⁴⁰, never zero; small ones, which make the tails, are exact.
    scaled = (high & 0x7FFFFFFF).to("float").fma(512.0, ((low & 0x1FF) | 1).to("float"))
    offset = scaled.bits_as("i32") - (_ROOT_HALF_BITS + (40 << 23))
    f = ((offset & 0x7FFFFF) + _ROOT_HALF_BITS).bits_as("float") - 1.0
    exponent = offset.signed_shift(23).to("float")
    return exponent.fma(-2 * math.log(2), f * polynomial(f, _LOG))


def _radius(low: Value, high: Value) -> Value:
    radius = twice_exponential(low, high).sqrt()
    # A random sign extends the half turn of the angle to a whole one.
    return (radius.bits_as("i32") ^ (high & 0x80000000)).bits_as("float")


def _draw_words(code: Function, states: Array, stride: Value, out: Array, count: Value) -> None:
    """For each two of `count` normals, a word's high and low halves. Advances the generators."""
    words = out.viewed_as("i32")
    # AVX2 has registers for the generators of 8 lanes, and cuts words fastest in this order.
    order = range(code.lanes) if code.register_bits == 512 else (0, 1, 4, 5, 2, 3, 6, 7)
    with code.count(0, code.lanes, len(order)) as lane:
        places = [states.at(stride * j + lane) for j in range(4)]
        state = [code.variable(place.load(0, len(order)).picked(order)) for place in places]
        with code.count(lane, count * code.lanes, 2 * code.lanes) as i:
            word, advanced = next_word([variable.get() for variable in state])
            for variable, value in zip(state, advanced, strict=True):
                variable.set(value)
            low, high = word.halves()
            words.store(i, high.picked(order))
            words.store(i + code.lanes, low.picked(order))
        for place, variable in zip(places, state, strict=True):
            place.store(0, variable.get().picked(order))


def _transform(code: Function, out: Array, count: Value) -> None:
    """Turn halves of words into `count` normals for each lane, a multiple of 4."""
    lanes = code.lanes
    words, fours = out.viewed_as("i32"), partial(code.count, 0, count * lanes, 4 * lanes)

    def load(array: Array, first: Value) -> Value:
        return joined([array.load(first + 2 * lanes * pair, lanes) for pair in (0, 1)])

    def store(first: Value, value: Value) -> None:
        for pair in (0, 1):
            own = value.picked(range(pair * lanes, (pair + 1) * lanes))
            out.store(first + 2 * lanes * pair, own)

    # Short loops, where one long one would wait on its own results.
    with fours() as i, code.interleaving():
        store(i, _radius(load(words, i + lanes), load(words, i)))
    with fours() as i, code.interleaving():
        radius, angle = load(out, i), load(words, i + lanes).to("float") * 2.0**-31
        square = angle * angle
        cosine, sine = polynomial(square, _COS), polynomial(square, _SIN)
        store(i, radius * cosine)
        store(i + lanes, (radius * angle) * sine)


@compiled_once
def generator(target: Target, halved: bool, lanes: int) -> Native:
    """Code that fills `out[step, source, lane]`, for a multiple of 4 steps.

    With `halved`, `out` must be twice as long.
    """
    code = Function(target.register_bits, lanes)
    states, stride = code.array_argument("states", "i64"), code.integer_argument("stride")
    out = code.array_argument("out", "float")
    steps, sources = code.integer_argument("steps"), code.integer_argument("sources")
    count = steps * sources
    if not halved:
        _draw_words(code, states, stride, out, count)
        _transform(code, out, count)
        return Native(code, target)
    half, row = count >> 1, sources * lanes
    whole, bridge = out.at(count * lanes), out.at((count + half) * lanes)
    with code.count(0, 2) as j:
        _draw_words(code, states.at(stride * j * 4), stride, whole.at(half * j * lanes), half)
    _transform(code, whole, count)
    with code.count(0, steps >> 1) as step, code.count(0, row, lanes) as i:
        z, split = whole.load(step * row + i, lanes), bridge.load(step * row + i, lanes)
        out.store(step * row * 2 + i, (z + split) * math.sqrt(0.5))
        out.store(step * row * 2 + row + i, (z - split) * math.sqrt(0.5))
    return Native(code, target)


def draw_normals(words: Words, steps: int, sources: int) -> tuple[Floats, Words]:
    """The very normals that the path loop draws, by (step, source, path), and the words after.

    The number of steps is a multiple of 4.
    """
    paths, stride = len(words), -(-len(words) // LANES) * LANES
    states = np.ascontiguousarray(words[np.arange(stride) % paths].T)
    fill = generator(current_target(), has_bridge(words), LANES)
    out = np.empty((stride // LANES, 2 * steps, sources, LANES), np.float32)
    for tile, buffer in enumerate(out):
        own = states.reshape(-1)[tile * LANES :]
        fill(states=own, stride=stride, out=buffer, steps=steps, sources=sources)
    drawn = out[:, :steps].transpose(1, 2, 0, 3).reshape(steps, sources, stride)
    return drawn[..., :paths].astype(float), states.T[:paths]
