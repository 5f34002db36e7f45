import copy
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bo_campaign.config.document import parse_document
from bo_campaign.config.sections import VERBATIM
from bo_campaign.config.writing import rewrite
from bo_core.errors import InputError

TEXT = """\
# about the campaign
parameters:
  # about rate
  rate:    {low: 1e-5, high: 0.1, log: true}   # beside rate
  solvent:
    choices:   # beside choices
    - THF      # beside THF
    # about water
    - "water #2"
    unit:
  base: {choices: [KOAc,   # inside a list
                   K2CO3]}

# about the goal
goal:
  maximize: yield
  # subject_to: ["impurity <= 2"]
budget:
constraints:
  - rate <= 1   # beside a constraint
# the end
"""
COMMENTS = re.findall(r"# .*", TEXT)


def read(text):
    return parse_document("c.yaml", text.encode(), VERBATIM)


def test_only_what_changed_is_rewritten():
    data = read(TEXT).data
    assert rewrite(read(TEXT), data) == TEXT
    data["parameters"]["rate"]["high"] = 0.5
    data["parameters"]["solvent"]["choices"].append("1,4-dioxane")
    data["parameters"] = {k.replace("base", "salt"): v for k, v in data["parameters"].items()}
    assert rewrite(read(TEXT), data) == (
        TEXT.replace("   {low: 1e-5, high: 0.1, log: true}", "{low: 1e-5, high: 0.5, log: true}")
        .replace("- THF", "  - THF")
        .replace('- "water #2"\n', '  - "water #2"\n      - "1,4-dioxane"\n')
        .replace("base: {choices: [KOAc,", "salt: {choices: [KOAc, K2CO3]}")
        .replace("                   K2CO3]}\n", "")
    )


VALUES = st.recursive(
    st.one_of(
        st.integers(0, 9), st.sampled_from([0.5, 1e-7, True, "a", "1e3", "x: #y", "µ\n", ""])
    ),
    lambda inner: st.one_of(
        st.lists(inner, max_size=2), st.dictionaries(st.sampled_from(["k", "a b"]), inner)
    ),
    max_leaves=3,
)


@settings(max_examples=60)
@given(st.data())
def test_any_edit_reads_back_and_keeps_every_comment(data):
    wanted = copy.deepcopy(read(TEXT).data)
    for _ in range(data.draw(st.integers(1, 3))):
        holder = wanted
        while True:
            keys = list(holder) if isinstance(holder, dict) else list(range(len(holder)))
            key = data.draw(st.sampled_from([*keys, "new"]))
            inner = holder[key] if key in keys else None
            if not (isinstance(inner, dict | list) and data.draw(st.integers(0, 3))):
                break
            holder = inner
        if key in keys and data.draw(st.booleans()):
            del holder[key]
        elif isinstance(holder, list) and key == "new":
            holder.insert(data.draw(st.integers(0, len(holder))), data.draw(VALUES))
        else:
            holder[key] = data.draw(VALUES)
    text = rewrite(read(TEXT), wanted)
    assert read(text).data == wanted
    assert [comment for comment in COMMENTS if comment not in text] == []


def test_a_change_that_an_alias_would_spread_is_refused():
    document = read("parameters:\n  a: &part {low: 0, high: 1}\n  b: *part\ngoal: {maximize: y}\n")
    data = document.data | {"goal": {"minimize": "y"}}
    assert "*part\ngoal: {minimize: y}" in rewrite(document, data)
    data["parameters"] = data["parameters"] | {"a": {"low": 0, "high": 2}}
    with pytest.raises(InputError, match="anchors"):
        rewrite(document, data)


def test_values_and_aligned_lines_that_are_not_edited_stay_as_typed():
    text = 'parameters:\n  a:   {choices: [007, 2024-01-01, 1e-3, ~, "#"]}   # odd\n'
    assert rewrite(read(text), read(text).data | {"seed": 1}) == f"{text}seed: 1\n"
