"""The protocols that both learners follow."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

from numpy.typing import NDArray

from bundlewise.pricing.data import Customers, Floats, Observations, Plan, Plans, Terms
from bundlewise.pricing.demand import Demand
from bundlewise.pricing.encoding import Column

Arrays = Mapping[str, NDArray[Any]]


class Noise(NamedTuple):
    law: str
    scale: float


@dataclass(frozen=True)
class PaperSettings:
    """What the paper's algorithms take as known. Tuples run focal, ancillary, bundle."""

    noise: tuple[Noise, ...]
    anchors: tuple[float, ...]  # the list prices at which the noise has its stated scale
    longest_x: float
    highest_price: float
    theta_bound: float
    radius: float | None  # None is the paper's own
    regularization: float
    horizon: int
    bundle_from_parts: bool


@dataclass(frozen=True)
class Design:
    """All that a learner knows of an offer. A change to it calls for a new fit."""

    columns: tuple[Column, ...]
    ancillaries: tuple[str, ...]
    paper: PaperSettings | None = None

    @property
    def products(self) -> int:
        return 1 + len(self.ancillaries)


class FitError(Exception):
    """A fit gave no usable model."""


class Policy(Protocol):
    """All that a serving process keeps of a learner. What only learning needs may be far larger."""

    @property
    def batch_key(self) -> Hashable:
        """Policies with equal keys can share one call of `quote`."""

    @classmethod
    def quote(cls, policies: Sequence[Self], customers: Customers, tickets: Sequence[int]) -> Plans:
        """Each customer's plan from that customer's policy. The ticket fixes any random choice."""

    def quote_one(self, x: Sequence[float], terms: Sequence[Terms], ticket: int) -> Plan:
        """The same plan, for a customer who comes alone."""

    def demand(self, x: Floats, reference: Floats) -> Demand:
        """The best guess."""

    def plausible_demands(self, x: Floats, reference: Floats) -> list[Demand]:
        """Draws around the best guess, whose spread is its uncertainty."""


class Learner(Protocol):
    """An immutable model of demand, with a policy for quoting from it."""

    name: ClassVar[str]
    follows_shifts: ClassVar[bool]

    @property
    def design(self) -> Design: ...

    @property
    def rows(self) -> int:
        """How many observations it rests on."""

    @property
    def policy(self) -> Policy: ...

    def learn(self, rows: Observations) -> Self:
        """A learner that has seen these rows too."""

    def demand(self, x: Floats, reference: Floats) -> Demand:
        """The best guess."""

    def prefers_bundling(self, recent: Customers) -> bool:
        """Whether to make the one switch now."""

    def arrays(self) -> Arrays:
        """Its state, for `learners.restore`."""
