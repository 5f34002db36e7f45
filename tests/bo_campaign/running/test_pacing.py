import math

import pytest

from bo_campaign.running.pacing import AsyncPacing, standby


def test_trials_are_chosen_ahead_only_when_waiting_would_cost_slot_time():
    assert standby(slots=8, batch_size=4, choose_seconds=2, trial_seconds=3600) == 0
    assert standby(slots=8, batch_size=4, choose_seconds=1, trial_seconds=11) == 2
    assert standby(slots=8, batch_size=4, choose_seconds=1, trial_seconds=0) == 8
    assert standby(slots=1, batch_size=4, choose_seconds=1, trial_seconds=2) == 1
    assert standby(slots=1, batch_size=4, choose_seconds=1, trial_seconds=0) == 4


@pytest.mark.parametrize(
    ("trial_seconds", "expected"),
    [(3600, [2, 1]), (4, [3, 2, 1]), (0.001, [10, 9, 8, 7, 6, 5, 4])],
)
def test_quick_trials_are_chosen_several_at_a_time(trial_seconds, expected):
    pacing = AsyncPacing(slots=2, batch_size=8, replicates=1)
    pacing.choose_seconds.append(1)
    pacing.trial_seconds.append(trial_seconds)
    with_room = [open_trials for open_trials in range(20) if pacing.has_room(open_trials)]
    assert [pacing.settings_to_choose(count, math.inf) for count in with_room] == expected
