"""Features in combination. `make test-long` plays further stories for as long as it is asked to."""

import pytest

from tests.combined.story import play


@pytest.mark.parametrize("number", range(3))
def test_every_promise_holds_whatever_happens_to_whatever_offer(test_clock_service, kind, number):
    play(test_clock_service, f"{kind} {number}", length=16)
