"""What a definition would do to a typical customer's prices, before it is saved."""

from typing import Any

from bundlewise.deciding.preview import preview
from bundlewise.domain.offer import OfferSpec, anchors_for
from bundlewise.domain.stored_offer import StoredOffer
from bundlewise.offers.catalog import LiveOffer
from bundlewise.offers.editing import check_name, currency_in_use
from bundlewise.pricing import learners
from bundlewise.schemas.offers import Offer
from bundlewise.schemas.quotes import PreviewRequest
from bundlewise.store import models, offers
from bundlewise.store.engine.database import Database, now
from bundlewise.store.tables import OfferKey
from bundlewise.store.tenants import Caller

ANOTHER_LEARNER = "learner: once saved, the new one learns from the offer's data, so its prices may be far from these."


def effect_of(database: Database, caller: Caller, name: str, offer: Offer) -> dict[str, Any]:
    """The model is carried over as it is. A saved edit may refit it, which moves prices a little more."""
    with database.read() as connection:
        row = check_name(connection, caller.tenant_id, name)
        has_data = row is not None and offers.has_data(connection, row.key)
        model = models.latest(connection, row.key) if row else None
    old = StoredOffer.of(row) if row else None
    if row and old and has_data and offer.money != old.offer.money:
        raise currency_in_use(row, offer)

    def typical(stored: StoredOffer) -> dict[str, Any]:
        design = stored.spec.design
        learner = learners.restore(design, model.arrays) if model else learners.untrained(design)
        return preview(
            LiveOffer(stored, learner.policy, model.version if model else 0), caller.secret, PreviewRequest()
        )

    switched_at = old.switched_at if old else None
    spec = OfferSpec(offer, anchors_for(offer, row.anchors if row and has_data else {}), switched=bool(switched_at))
    ramp_elapsed = old.clocks_after(offer, now())["ramp_elapsed"] if old else 0
    new = StoredOffer(
        OfferKey(caller.tenant_id, 0), name, 0, 0, switched_at, 0, ramp_elapsed or 0, None, frozenset(), spec
    )
    is_another_learner = old and has_data and old.offer.learner.type != offer.learner.type
    return {
        "warnings": offer.warnings + [ANOTHER_LEARNER] * bool(is_another_learner),
        "before": typical(old) if old else None,
        "after": typical(new),
    }
