"""Plays stories with new seeds until the time is up, and exits with status 1 if any of them broke a promise."""

import argparse
import time
import traceback

from threadpoolctl import threadpool_limits

from bundlewise.logs import configure_logs
from tests.combined.story import play
from tests.support.databases import KINDS
from tests.support.threaded import service_in_a_thread

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--minutes", type=float, default=10)
parser.add_argument("--seed", type=int, default=int(time.time()), help="the first; the others count up from it")
parser.add_argument("--steps", type=int, default=40)
parser.add_argument("--database", choices=KINDS, default="sqlite")
options = parser.parse_args()

configure_logs("error")
threadpool_limits(1)
deadline, seed, failed = time.monotonic() + 60 * options.minutes, options.seed, []
with service_in_a_thread(options.database, test_clock=True) as service:
    while seed == options.seed or time.monotonic() < deadline:
        try:
            play(service, seed, options.steps)
        except Exception:
            traceback.print_exc()
            failed.append(seed)
        seed += 1
print(f"Played the seeds from {options.seed} to {seed - 1}, of {options.steps} steps each. Failed: {failed or 'none'}.")
raise SystemExit(bool(failed))
