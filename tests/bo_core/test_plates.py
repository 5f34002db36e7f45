"""Plates, shared settings, balanced designs and measured conditions."""

from collections import Counter

import pytest

from bo_core import InputError, Optimizer
from bo_core.problem.plate import is_control, well_name, well_position

GOAL, QUICK = {"maximize": "y"}, {"inference": "map"}
UNIT = {"low": 0, "high": 1}
HEAT = {"low": 20, "high": 120, "step": 5}
LIGANDS = {"choices": [f"L{number}" for number in range(12)]}
BASES = {"choices": ["KOAc", "CsOAc", "KOPiv", "CsOPiv"]}


def wells(optimizer, count=None, **at):
    optimizer.ask(count, at=at)
    return {proposal.well: proposal for proposal in optimizer.last_batch.proposals}


def values(plate, name, where=lambda well: True):
    return {proposal.params[name] for well, proposal in plate.items() if where(well)}


def test_wells_are_named_as_on_a_plate():
    assert [well_name(0, 0), well_name(7, 11), well_name(31, 47)] == ["A1", "H12", "AF48"]
    assert well_position("AF48") == (31, 47)


def test_rows_columns_and_the_plate_share_their_settings_before_and_with_a_model():
    parameters = {
        "heat": HEAT | {"shared": "row"},
        "base": BASES | {"shared": "column"},
        "time": UNIT | {"shared": True},
        "x": UNIT,
    }
    optimizer = Optimizer(parameters, GOAL, model=QUICK, initial=6, plate={"rows": 2, "columns": 3})
    for _ in range(2):
        plate = wells(optimizer)
        assert list(plate) == ["A1", "A2", "A3", "B1", "B2", "B3"]
        assert len(values(plate, "time")) == 1
        for row in "AB":
            assert len({plate[row + column].params["heat"] for column in "123"}) == 1
        for column in "123":
            assert len({plate[row + column].params["base"] for row in "AB"}) == 1
        points = [proposal.params for proposal in plate.values()]
        optimizer.tell(points, [point["x"] for point in points])
    assert "GP" in optimizer.last_batch.model.name


def test_controls_keep_their_wells_and_settings_from_plate_to_plate():
    parameters = {"heat": HEAT | {"shared": "row"}, "ligand": LIGANDS, "a": UNIT, "b": UNIT}
    controls = [{"ligand": "L3", "heat": 60}, {"a": 1 / 3, "heat": 100}, {"ligand": "L5"}]
    section = {"rows": 3, "columns": 3, "controls": controls}
    optimizer = Optimizer(parameters, GOAL, ["a + b <= 0.8"], model=QUICK, initial=6, plate=section)
    for _ in range(2):
        plate = wells(optimizer)
        assert {well: p.params for well, p in plate.items() if is_control(p.reason)} == {
            "A3": {"heat": 60, "ligand": "L3", "a": pytest.approx(0.4), "b": pytest.approx(0.4)},
            "B3": {"heat": 100, "ligand": "L0", "a": 1 / 3, "b": pytest.approx(0.8 - 1 / 3)},
            "A2": {"heat": 60, "ligand": "L5", "a": pytest.approx(0.4), "b": pytest.approx(0.4)},
        }
        assert (plate["A1"].params["heat"], plate["B1"].params["heat"]) == (60, 100)
        points = [proposal.params for proposal in plate.values()]
        optimizer.tell(points, [point["a"] for point in points])
    assert optimizer.pending == []


def test_a_control_takes_its_rows_setting_and_no_other_well_repeats_it():
    parameters = {"heat": {"choices": [20, 50, 80], "shared": "row"}, "base": BASES}
    section = {"rows": 2, "columns": 5, "controls": [{"base": "KOPiv"}]}
    plate = wells(Optimizer(parameters, GOAL, plate=section))
    # A row has only four settings to offer, so one of its wells stays empty.
    assert list(plate) == ["A1", "A2", "A3", "A5", "B1", "B2", "B3", "B4"]
    assert plate["A5"].params == {"heat": plate["A1"].params["heat"], "base": "KOPiv"}
    assert len({str(proposal.params) for proposal in plate.values()}) == 8


def test_part_of_a_plate_and_too_much_for_one():
    section = {"rows": 2, "columns": 3, "controls": [{"x": 0}]}
    optimizer = Optimizer({"x": UNIT | {"default": 0.3}}, GOAL, plate=section)
    plate = wells(optimizer, 2)
    assert {well: p.params["x"] for well, p in plate.items()} == {"A1": 0.3, "A3": 0}
    with pytest.warns(RuntimeWarning, match="holds 6 settings"):
        assert len(wells(optimizer, 7)) == 6
    with pytest.warns(RuntimeWarning, match="lacks control"):
        assert list(wells(optimizer, 1)) == ["A1"]


def test_replicates_lie_within_the_line_that_they_share():
    parameters = {"heat": HEAT | {"shared": "column"}, "x": UNIT}
    plate = wells(Optimizer(parameters, GOAL, replicates=2, plate={"rows": 3, "columns": 2}))
    assert list(plate) == ["A1", "A2", "B1", "B2"]
    assert plate["A1"].params == plate["B1"].params != plate["A2"].params == plate["B2"].params


@pytest.mark.parametrize(
    ("keys", "controls", "message", "path"),
    [
        ({"shared": "row"}, None, "There is no plate", ("parameters", "x", "shared")),
        ({"shared": "rows"}, [], "true, row or column", ("parameters", "x", "shared")),
        ({}, [{"z": 1}], "no parameter 'z'", ("plate", "controls", 0, "z")),
        ({}, [{"x": 2}], "from 0 to 1, not 2", ("plate", "controls", 0, "x")),
        ({}, [{"x": 1}], "No valid setting", ("plate", "controls", 0)),
        ({"shared": True}, [{"x": 0}], "a whole plate", ("plate", "controls", 0, "x")),
        ({"shared": "row"}, [{"x": 0}, {"x": 0.5}], "no room", ("plate", "controls", 1)),
        ({}, [{"x": 0}, {"x": 0.5}], "No well is left", ("plate",)),
    ],
)
def test_a_mistake_is_named_at_its_place(keys, controls, message, path):
    section = None if controls is None else {"rows": 1, "columns": 2, "controls": controls}
    with pytest.raises(InputError, match=message) as caught:
        Optimizer({"x": UNIT | keys}, GOAL, ["x <= 0.9"], plate=section)
    assert caught.value.path == path


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 8))]
)
def test_a_shared_setting_gets_a_design_across_plates(seed):
    parameters = {"heat": {"low": 20, "high": 120, "shared": True}, "a": UNIT, "b": UNIT}
    optimizer, heats = Optimizer(parameters, GOAL, seed=seed, model=QUICK), []
    for _ in range(3):
        points = optimizer.ask(12)
        heats += {point["heat"] for point in points}
        optimizer.tell(points, [p["a"] - p["b"] ** 2 - (p["heat"] / 50 - 1.9) ** 2 for p in points])
    low, middle, high = sorted(heats)
    assert min(middle - low, high - middle) > 25


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("others", "sections"),
    [
        ({"x": UNIT}, {}),
        ({"x": {"choices": [0.05, 0.1, 0.15]}}, {}),
        ({"x": UNIT, "z": UNIT}, {"constraints": ["x + z <= 1"]}),
        ({"x": UNIT}, {"forbidden": [{"ligand": "L0", "base": "KOAc"}]}),
        (
            {"x": HEAT | {"shared": "row"}},
            {"plate": {"rows": 4, "columns": 6, "controls": [{"ligand": "L0"}]}},
        ),
    ],
)
def test_the_initial_design_balances_every_choice(others, sections, seed):
    parameters = {"ligand": LIGANDS, "base": BASES, **others}
    points = Optimizer(parameters, GOAL, seed=seed, **sections).ask(24)
    assert list(Counter(point["ligand"] for point in points).values()) == [2] * 12
    assert list(Counter(point["base"] for point in points).values()) == [6] * 4
    assert len({point["x"] for point in points}) >= 3


def test_a_measured_condition_is_held_and_the_answer_follows_it():
    parameters = {"x": UNIT, "humidity": {"low": 20, "high": 80, "measured": True}}
    optimizer = Optimizer(parameters, GOAL, model=QUICK)
    points = optimizer.ask(24)
    assert {point["humidity"] for point in points} == {50}
    told = [point | {"humidity": 20 + (37 * i) % 60} for i, point in enumerate(points)]
    optimizer.tell(told, [-((p["x"] - p["humidity"] / 100) ** 2) for p in told])
    assert optimizer.pending == []
    for at, humidity in (({}, told[-1]["humidity"]), ({"humidity": 70}, 70)):
        assert [point["humidity"] for point in optimizer.ask(2, at=at)] == [humidity] * 2
        answer = optimizer.best(at)
        assert answer.tried.params["humidity"] == humidity
        wanted = {"x": pytest.approx(humidity / 100, abs=0.05), "humidity": humidity}
        assert answer.recommended.params == wanted
    assert optimizer.best({"x": 0.9}).recommended.params["x"] == 0.9
    optimizer.tell({"x": 0.5, "humidity": 85}, -0.1)
    assert optimizer.ask(1)[0]["humidity"] == 80


@pytest.mark.parametrize("heat", [{"low": 40, "high": 120}, {"choices": [40, 60, 80, 100, 120]}])
@pytest.mark.parametrize("x", [UNIT, {"choices": [0, 0.2, 0.4, 0.6, 0.8, 1]}])
def test_shared_settings_leave_room_for_the_control(heat, x):
    optimizer = Optimizer(
        {"heat": heat | {"shared": True}, "x": x},
        GOAL,
        ["heat + 60*x <= 140"],
        plate={"rows": 1, "columns": 3, "controls": [{"x": 1}]},
        initial=6,
    )
    for _ in range(4):
        points = optimizer.ask()
        assert [is_control(p.reason) for p in optimizer.last_batch.proposals].count(True) == 1
        assert points[0]["heat"] <= 80
        optimizer.tell(points, [point["heat"] + point["x"] for point in points])
