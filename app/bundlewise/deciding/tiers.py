"""Keeps the prices of a group in the order of its list prices."""

from collections.abc import Mapping, Sequence

from bundlewise.pricing.data import Terms


def in_order(prices: Mapping[int, int], terms: Sequence[Terms], pairs: Sequence[tuple[int, int]]) -> dict[int, int]:
    """Prices by product, with each pair's second dearer than its first, for one of each.

    The pairs are sorted by their second. Bounds and steps come first: where they leave no room the two are equal,
    or else as near to that as can be.
    """
    ordered = dict(prices)

    def for_one(product: int) -> int:
        return ordered[product] // terms[product].quantity

    def raise_the_dearer(gap: int) -> None:
        for cheaper, dearer in pairs:
            least = (for_one(cheaper) + gap) * terms[dearer].quantity
            ordered[dearer] = max(ordered[dearer], terms[dearer].allowed_from(least))

    raise_the_dearer(1)
    for cheaper, dearer in reversed(pairs):
        most = (for_one(dearer) - 1) * terms[cheaper].quantity
        ordered[cheaper] = min(ordered[cheaper], terms[cheaper].allowed_up_to(most))
    raise_the_dearer(0)
    return ordered
