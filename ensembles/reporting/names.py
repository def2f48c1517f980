"""The model's names as a paper would print them: sigma2 as σ₂."""

import re
import unicodedata
from collections.abc import Callable, Collection
from contextlib import suppress

from ensembles.statistics.view import View

_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def stem_and_index(name: str, declared: Collection[str]) -> tuple[str, str]:
    """beta2 as β and 2, unless that would look like another name."""
    match = re.fullmatch(r"(\D+?)_?(\d+)", name)
    stem, index = match.groups() if match else (name, "")
    if {stem + index, f"{stem}_{index}"}.difference([name]).intersection(declared) and index:
        return name, ""
    with suppress(KeyError):
        size = "CAPITAL" if stem[0].isupper() else "SMALL"
        letter = unicodedata.lookup(
            f"GREEK {size} LETTER {stem.upper().replace('LAMBDA', 'LAMDA')}"
        )
        is_taken = letter + index in declared or stem not in (stem.lower(), stem.title())
        stem = stem if is_taken else letter
    return stem, index


def printer(view: View) -> Callable[[str], str]:
    """Rewrites the names in a text. What is quoted or in code is to be typed, and stays."""
    printed = {}
    for name in view.declared:
        stem, index = stem_and_index(name, view.declared)
        printed[name] = stem + index.translate(_LOWERED)
    pattern = re.compile(r'(?:\[\w+\] )?\w+ = "[^"]*"|`[^`]*`|\w+')
    return lambda text: pattern.sub(lambda word: printed.get(word[0], word[0]), text)


def window(view: View) -> str:
    """The stretch of time that averages and densities are taken over."""
    return "after the burn-in" if view.spec.run.burn_in else "over the whole run"
