"""Which keys may use which routes."""

from bundlewise.errors import ForbiddenError
from bundlewise.store.tenants import Caller

_POSTS_THAT_ONLY_READ = ("/preview", "/prices", "/offers/{offer}/quotes/search")


def authorize(caller: Caller, method: str, route: str, *, for_storefronts: bool) -> None:
    if caller.role == "storefront" and not for_storefronts:
        raise ForbiddenError("Authorization: this route needs an admin key, and this is a storefront key.")
    if caller.role == "viewer" and method != "GET" and route not in _POSTS_THAT_ONLY_READ:
        needed = "a storefront or admin" if for_storefronts else "an admin"
        raise ForbiddenError(f"Authorization: a viewer key only reads and previews. Use {needed} key.")
