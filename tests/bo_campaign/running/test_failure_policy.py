import pytest

from bo_campaign.running.failure_policy import (
    BrokenSlot,
    Outage,
    Rechecking,
    Repeating,
    after_recheck,
    tries_here,
)


@pytest.mark.parametrize(
    ("works", "has_other_slots", "end", "tried"),
    [
        (lambda n, elsewhere: True, True, Repeating(2), "H"),
        (lambda n, elsewhere: n >= 2, True, Repeating(2), "HHH"),
        (lambda n, elsewhere: elsewhere, True, BrokenSlot(2), "HHHEH"),
        (lambda n, elsewhere: n >= 3, True, Repeating(2), "HHHEH"),
        (lambda n, elsewhere: False, True, Outage(7, "down"), "HHHEE"),
        (lambda n, elsewhere: False, False, Outage(7, "down"), "HHH"),
    ],
)
def test_rechecks_tell_the_setting_from_the_slot_and_the_world(works, has_other_slots, end, tried):
    state, places = Rechecking(slot=2), ""
    while isinstance(state, Rechecking):
        error = None if works(len(places), state.elsewhere) else "down"
        places += "E" if state.elsewhere else "H"
        state = after_recheck(state, 7, error, 3, has_other_slots)
    assert (state, places) == (end, tried)


def test_an_objective_that_often_fails_gets_more_tries():
    assert [tries_here(mishaps, 97) for mishaps in (0, 29, 90)] == [3, 6, 8]
