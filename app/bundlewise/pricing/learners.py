"""Makes the learner that a design asks for, and saves and restores it as named arrays."""

import io
import json
from collections.abc import Mapping

import numpy as np

from bundlewise.pricing.adaptive import saving
from bundlewise.pricing.adaptive.learner import AdaptiveLearner
from bundlewise.pricing.confidence.learner import ConfidenceLearner
from bundlewise.pricing.encoding import Column
from bundlewise.pricing.learner import Design, Learner


def untrained(design: Design) -> Learner:
    return ConfidenceLearner.untrained(design) if design.paper else AdaptiveLearner.untrained(design)


def save(learner: Learner) -> bytes:
    """An .npz file. Its `about` array is JSON that says what the other arrays were fitted for."""
    design = learner.design
    about = {"learner": learner.name, "columns": design.columns, "ancillaries": design.ancillaries}
    file = io.BytesIO()
    about_bytes = np.frombuffer(json.dumps(about).encode(), dtype=np.uint8)
    np.savez(file, allow_pickle=False, about=about_bytes, **learner.arrays())
    return file.getvalue()


def restore(design: Design, saved: bytes) -> Learner:
    """A saved learner, carried over to the design as it is now.

    After a change of learner, an adaptive model stands in until the next fit, since it can price any offer.
    """
    with np.load(io.BytesIO(saved), allow_pickle=False) as file:
        arrays = dict(file)
    about = json.loads(arrays.pop("about").tobytes())
    fitted_for = Design(tuple(Column(*column) for column in about["columns"]), tuple(about["ancillaries"]))
    if about["learner"] == AdaptiveLearner.name:
        return saving.restore(design, fitted_for, arrays)
    if design.paper:
        return ConfidenceLearner.restore(design, fitted_for, arrays)
    return untrained(design)


def without_ids(saved: bytes, erased: Mapping[float, int]) -> bytes:
    """A saved learner without the id values that it has seen in no more than so many rows, which are given by code."""
    with np.load(io.BytesIO(saved), allow_pickle=False) as file:
        arrays = dict(file)
    if "id_codes" not in arrays:
        return saved
    kept = arrays["id_counts"] > [erased.get(code, -1) for code in arrays["id_codes"].tolist()]
    arrays |= {name: array[kept] for name, array in arrays.items() if name.rpartition(".")[2].startswith("id_")}
    np.savez(rest := io.BytesIO(), allow_pickle=False, **arrays)
    return rest.getvalue()
