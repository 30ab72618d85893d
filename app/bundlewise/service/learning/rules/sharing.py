"""Notices a `customer` that stands for many people, such as one id for every guest."""

from collections import Counter

from bundlewise.schemas.base import SECOND
from bundlewise.service.learning.rules.page import ANONYMOUS, Page

# No one person asks and buys this much in a day. A robot asks as much, but does not buy.
QUOTES, PURCHASES, DAY = 50, 5, 86_400 * SECOND


def shared_customers(page: Page) -> set[int]:
    buyers = page[page.bought & (page.customer != ANONYMOUS)]
    purchases = Counter(zip(buyers.customer.tolist(), (buyers.time // DAY).tolist(), strict=True))
    return {
        customer
        for (customer, day), count in purchases.items()
        if count >= PURCHASES and ((page.customer == customer) & (page.time // DAY == day)).sum() >= QUOTES
    }
