"""Makes the learner that a design asks for, and saves and restores it as named arrays."""

import io
import json
from collections.abc import Collection, Mapping
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from bundlewise.pricing.adaptive import saving
from bundlewise.pricing.adaptive.learner import AdaptiveLearner
from bundlewise.pricing.adaptive.policy import ThompsonPolicy
from bundlewise.pricing.baskets import Packages
from bundlewise.pricing.confidence.learner import ConfidenceLearner
from bundlewise.pricing.data import Arrays, Bools
from bundlewise.pricing.encoding import Column
from bundlewise.pricing.learner import Design, Learner, Policy


class DamagedModelError(ValueError):
    """Saved arrays cannot be read."""


def untrained(design: Design) -> Learner:
    return ConfidenceLearner.untrained(design) if design.paper else AdaptiveLearner.untrained(design)


def save(learner: Learner) -> bytes:
    """An .npz file. Its `about` array is JSON that says what the other arrays were fitted for."""
    design = learner.design
    about = {"learner": learner.name, "columns": design.columns, "ancillaries": design.ancillaries}
    about |= {"packages": design.packages.parts} if design.packages else {}
    return _packed({"about": np.frombuffer(json.dumps(about).encode(), dtype=np.uint8), **learner.arrays()})


def restore(design: Design, saved: bytes) -> Learner:
    """A saved learner, carried over to the design as it is now.

    After a change of learner, an adaptive model stands in until the next fit, since it can price any offer.
    """
    arrays = _unpacked(saved)
    about = json.loads(arrays.pop("about").tobytes())
    columns, packages = tuple(Column(*each) for each in about["columns"]), tuple(map(tuple, about.get("packages", ())))
    fitted_for = Design(columns, tuple(about["ancillaries"]), packages=Packages(packages))
    if about["learner"] == AdaptiveLearner.name:
        return saving.restore(design, fitted_for, arrays)
    if design.paper:
        return ConfidenceLearner.restore(design, fitted_for, arrays)
    return untrained(design)


def save_guess(policy: Policy, ids: Collection[float]) -> bytes:
    """A policy's best guess, for customers with no id values but those that have these codes."""
    arrays = policy.guess_arrays()
    if "id_codes" in arrays:
        arrays = _with_ids(arrays, np.isin(arrays["id_codes"], [0, *ids]))  # 0 stands for all others
    return _packed(arrays)


def restore_guess(design: Design, saved: bytes) -> Policy:
    """The design must be the one that it was saved under. The policy is good only for `best_guess`."""
    arrays = _unpacked(saved)
    if "theta" in arrays:
        return ConfidenceLearner.of_guess(design, arrays)
    return ThompsonPolicy.of_guess(arrays, design)


def without_ids(saved: bytes, erased: Mapping[float, int]) -> bytes:
    """A saved learner or guess without the id values that it has seen in no more than so many rows, given by code."""
    try:
        arrays = _unpacked(saved)
    except DamagedModelError:  # no one can tell which values it has
        return b""
    if "id_codes" not in arrays:
        return saved
    kept = arrays["id_counts"] > [erased.get(code, -1) for code in arrays["id_codes"].tolist()]
    return _packed(_with_ids(arrays, kept))


def _with_ids(arrays: Arrays, kept: Bools) -> Arrays:
    return {name: each[kept] if name.rpartition(".")[2].startswith("id_") else each for name, each in arrays.items()}


def _packed(arrays: Arrays) -> bytes:
    np.savez(file := io.BytesIO(), allow_pickle=False, **arrays)
    return file.getvalue()


def _unpacked(saved: bytes) -> dict[str, NDArray[Any]]:
    try:
        with np.load(io.BytesIO(saved), allow_pickle=False) as file:
            return dict(file)
    except (BadZipFile, EOFError, ValueError) as error:
        raise DamagedModelError("A stored model is damaged.") from error
