"""Pieces of sentences."""

from collections.abc import Iterable


def listed(items: list[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def percent(share: float) -> str:
    """A share that never rounds to 0% or 100% unless it is."""
    text = f"{100 * share:.3g}"
    return ">99.9%" if text == "100" and share < 1 else f"{text}%"


def worst_percent(shares: Iterable[float]) -> str:
    """The greatest share, with "up to" where the others above zero differ from it."""
    distinct = {percent(share): share for share in shares if share > 0}
    return "up to " * (len(distinct) > 1) + percent(max(distinct.values(), default=0))
