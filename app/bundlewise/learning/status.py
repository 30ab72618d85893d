"""How an offer's learning stands."""

from bundlewise.domain import outcomes
from bundlewise.domain.offer import offer_gone
from bundlewise.learning.alerts import NO_WORKER, alerts
from bundlewise.learning.progress import PROGRESS
from bundlewise.offers.editing import get_offer
from bundlewise.schemas.base import from_micros
from bundlewise.schemas.learning import Alert, Status
from bundlewise.store import learning
from bundlewise.store.engine.database import Database


def status(database: Database, tenant_id: int, name: str) -> Status:
    offer = get_offer(database, tenant_id, name)
    with database.read() as connection:
        found = learning.state_and_counts(connection, offer.key, answer_bits=outcomes.REPORTED)
    if found is None:
        raise offer_gone()
    (state, counts), switched_at = found, offer.switched_at
    progress = PROGRESS.validate_python(state.progress)
    raised = alerts(progress, offer)
    if learning.is_neglected(database, offer.key):
        raised["no_worker"] = NO_WORKER
    return Status(
        offer=name,
        **counts._asdict(),
        learned=state.learned,
        model_version=state.model_version,
        fitted_at=None if state.fitted_at is None else from_micros(state.fitted_at),
        switched_at=None if switched_at is None else from_micros(switched_at),
        shifts=[from_micros(shift.began) for shift in progress.training.shifts],
        alerts=[Alert(code=code, detail=detail) for code, detail in raised.items()],
        ramp_limit=offer.ramp_limit(database.now()),
    )
