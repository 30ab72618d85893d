"""Speed and memory, each beside its baseline. Measurements are interleaved, and the medians are printed."""

from loadtest import (
    speed_calendar,
    speed_fairness,
    speed_fitting,
    speed_history,
    speed_learning,
    speed_overload,
    speed_pages,
    speed_serving,
    speed_stock,
)
from loadtest.figures import run_sections

if __name__ == "__main__":
    run_sections(
        __doc__,
        [
            *speed_serving.SECTIONS,
            *speed_fairness.SECTIONS,
            *speed_overload.SECTIONS,
            *speed_pages.SECTIONS,
            *speed_stock.SECTIONS,
            *speed_calendar.SECTIONS,
            *speed_learning.SECTIONS,
            *speed_history.SECTIONS,
            *speed_fitting.SECTIONS,
        ],
        lambda parser: parser.add_argument("--rounds", type=int, default=5),
    )
