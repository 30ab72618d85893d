"""What a definition would do to a typical customer's prices, before it is saved."""

from dataclasses import replace

from bundlewise.db.database import Database
from bundlewise.models.catalog import serving_model
from bundlewise.offers import offer_table
from bundlewise.offers.definition import Offer as Definition
from bundlewise.offers.editing import after_edit, check_currency
from bundlewise.offers.offer import Offer
from bundlewise.quotes.log import usage_of
from bundlewise.quotes.preview import preview
from bundlewise.quotes.quoting import Answer
from bundlewise.quotes.requests import situation_of
from bundlewise.quotes.schemas import QuoteRequest
from bundlewise.rates.holds import Basis

ANOTHER_LEARNER = "learner: once saved, the new one learns from the offer's data, so its prices may be far from these."


def effect_of(database: Database, name: str, old: Offer | None, definition: Definition) -> Answer:
    """The model is carried over as it is. A saved edit may refit it, which moves prices a little more."""

    def typical(offer: Offer) -> Answer:
        with database.read() as connection:
            model = serving_model(connection, offer)
        return preview(situation_of(Basis(offer, model), QuoteRequest(), {}, b"", database.now()), always_learned=True)

    if not old:
        new = replace(Offer.new(definition, database.now()), name=name)
        return {"warnings": definition.warnings, "before": None, "after": typical(new)}
    with database.read() as connection:
        check_currency(connection, old, definition)
        is_another = old.definition.learner.type != definition.learner.type and offer_table.has_data(
            connection, old.key
        )
    warnings = definition.warnings + [ANOTHER_LEARNER] * is_another
    return {
        "warnings": warnings,
        "before": typical(old),
        "after": typical(after_edit(database, old, definition, usage_of)),
    }
