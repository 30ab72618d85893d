"""The choice of learner, and the settings of the paper's algorithms."""

import math
from typing import Annotated, Literal

from pydantic import Field

from bundlewise.errors import quoted, suggestion
from bundlewise.schemas.base import Name, Number, Request, Whole

_VARIANCE_AT_SCALE_ONE = {"normal": 1.0, "logistic": math.pi**2 / 3, "uniform": 1 / 3}


class Adaptive(Request):
    type: Literal["adaptive"] = "adaptive"


class NoiseLaw(Request):
    law: Literal["normal", "logistic", "uniform"]
    scale: Number = Field(
        ge=1e-6, le=1e15, description="The standard deviation, the logistic scale, or the half-width."
    )

    @property
    def variance(self) -> float:
        return self.scale**2 * _VARIANCE_AT_SCALE_ONE[self.law]


class Confidence(Request):
    """The algorithms of Wang, Li and Talluri, for exactly one ancillary."""

    type: Literal["confidence"]
    noise: dict[Name, NoiseLaw] = Field(description="By product name. `bundle` may be left out.")
    theta_bound: Annotated[Number, Field(ge=1e-6, le=1e15)] | None = None
    radius: Annotated[Number, Field(ge=0, le=1e6)] | Literal["theory"] = 1.5
    regularization: Number = Field(1.0, ge=1e-6, le=1e9)
    horizon: Whole = Field(100_000, ge=2, le=10**15)

    def complete(self, products: list[str], highest_price: float, longest_x: float) -> None:
        """Fills in the defaults that depend on the offer, and checks the paper's assumptions."""
        if len(products) != 2:
            raise ValueError(
                f"learner: the paper assumes exactly one ancillary, and this offer has {len(products) - 1}. "
                "Use the adaptive learner"
            )
        for name in self.noise.keys() - {*products, "bundle"}:
            raise ValueError(f"learner.noise: {quoted(name)} is no product. {suggestion(name, products)}")
        for name in products:
            if name not in self.noise:
                raise ValueError(f"learner.noise: the paper assumes a known noise law. Add one for {name!r}")
        focal, ancillary = (self.noise[name] for name in products)
        bundle_scale = focal.scale * math.sqrt(1 + ancillary.variance / focal.variance)
        self.noise.setdefault("bundle", NoiseLaw(law=focal.law, scale=min(bundle_scale, 1e15)))
        if self.theta_bound is None:
            self.theta_bound = max(highest_price * longest_x, 1e-6)
        reach = highest_price + self.theta_bound
        for name, noise in self.noise.items():
            if noise.law == "uniform" and noise.scale <= reach:
                raise ValueError(
                    f"learner.noise.{name}: the paper's Assumption 3 needs a distribution that rises over all "
                    f"prices and parameters. Make the half-width of uniform noise more than {reach:g}, "
                    "the highest price plus theta_bound"
                )
        if self.radius == "theory" and self.regularization < 1:
            raise ValueError("learner.regularization: the paper's regret bounds assume at least 1. Raise it")

    def warnings(self, focal: str, list_price: float, longest_x: float) -> list[str]:
        """Of defaults that were filled in for an earlier form of the offer, and sent back unchanged."""
        warnings = []
        if (self.theta_bound or 0) < list_price * longest_x:
            warnings.append("learner.theta_bound allows no typical valuation as high as the list price. Leave it out.")
        if self.noise["bundle"].variance < self.noise[focal].variance:
            warnings.append("learner.noise.bundle is narrower than the focal product's. Leave it out for the default.")
        return warnings


LearnerChoice = Annotated[Adaptive | Confidence, Field(discriminator="type")]
