"""What the model believes, in a seller's terms and with its uncertainty."""

from collections import Counter

from bundlewise.domain.offer import Offer
from bundlewise.domain.stock import with_date
from bundlewise.offers.catalog import published_learner
from bundlewise.reporting.curves import Crowd
from bundlewise.reporting.effects import Effects
from bundlewise.schemas.insights import Insights
from bundlewise.store.engine.database import Database
from bundlewise.store.log import QuoteLog, recent_customers

RECENT_CUSTOMERS = 2000
OFTEN_BUNDLED = 1 / 3


def insights(database: Database, offer: Offer) -> Insights:
    with database.read() as connection:
        learner, version = published_learner(connection, offer)
    latest = QuoteLog(database, offer.key).latest_read(RECENT_CUSTOMERS)
    recent = recent_customers(database, offer, latest, RECENT_CUSTOMERS)
    people = [with_date(quote.covariates, quote.stock) for quote in recent] or [{}]
    bundled = Counter(name for quote in recent for name in quote.decision.bundled)
    crowd, effects = Crowd(offer, learner, people), Effects(offer, learner, people)
    return Insights(
        offer=offer.name,
        currency=offer.money.code,
        model_version=version,
        curves=crowd.price_curves(),
        effects=effects.of_changes(),
        number_curves=effects.of_numbers(),
        mostly_bundled=[name for name in offer.names[1:] if bundled[name] > OFTEN_BUNDLED * len(recent)],
        shoppers=crowd.shoppers(),
        attention=crowd.attention(),
    )
