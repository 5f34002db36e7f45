from collections import Counter

import pytest

from bo_core.errors import InputError
from bo_core.problem.space import parse_parameters
from objectives import table

PARAMETERS = {"solvent": {"choices": ["DMF", "None"]}, "molarity": {"low": 0, "high": 1}}
ROWS = """solvent,molarity,yield,purity,who
DMF,0.3,10,0.9,a
DMF,0.3,20,0.8,b
DMF,0.3,,,b
None,1,0,,a
None,0.5,,,a
"""


def load(folder, text=ROWS):
    (folder / "t.csv").write_text(text)
    return table.load(folder / "t.csv", parse_parameters(PARAMETERS))


def test_a_row_gives_the_numbers_that_it_has(tmp_path):
    assert load(tmp_path)({"molarity": 1, "solvent": "None"}, 0) == {"yield": 0}


def test_the_seed_draws_a_whole_replicate_evenly(tmp_path):
    look_up, point = load(tmp_path), {"solvent": "DMF", "molarity": 0.1 + 0.2}
    drawn = [tuple(look_up(point, seed).values()) for seed in range(400)]
    assert Counter(drawn) == pytest.approx({(10, 0.9): 200, (20, 0.8): 200}, abs=30)
    assert drawn == [tuple(look_up(point, seed).values()) for seed in range(400)]


@pytest.mark.parametrize("molarity", [0.5, 0.31])
def test_a_setting_without_a_result_fails_the_trial(molarity, tmp_path):
    with pytest.raises(LookupError, match="has no result"):
        load(tmp_path)({"solvent": "None", "molarity": molarity}, 0)


def test_a_table_without_outcomes_is_refused(tmp_path):
    with pytest.raises(InputError, match="Add the outcomes"):
        load(tmp_path, "solvent,molarity\nDMF,0.3\n")
