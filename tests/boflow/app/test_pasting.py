"""Pasting in a real browser: by well, into tables of choices, and without erasing."""

import pytest

from bo_campaign.campaign import Campaign
from tests.bo_campaign.campaigns import make
from tests.boflow.app.support import REACTION, browser_at, paste, press

PLATE = """\
parameters: {heat: {low: 20, high: 80}}
goal: {maximize: yield, subject_to: purity >= 90}
plate: {rows: 4, columns: 6}
records: [operator]
strategy: sobol
"""
BY_WELL = """(name) => Object.fromEntries([...document.querySelectorAll('tbody[data-well]')]
    .map(body => [body.dataset.plate + ':' + body.querySelector('b').innerText,
        body.querySelector(`input[name$=":${name}"]`).value]).filter(([, text]) => text))"""


def test_a_blank_erases_nothing_and_a_paste_can_be_undone(served, reaction):
    def column():
        return [page.get_by_label(f"yield of trial {i}").input_value() for i in range(4)]

    with browser_at(served.address.url()) as page:
        page.goto(f"{served.origin}/c/r.yaml")
        first = page.get_by_label("yield of trial 0")
        assert first.get_attribute("inputmode") == "decimal"
        paste(first, "11\n12\n13\n")
        paste(first, "\n\n23\n24\n")
        assert column() == ["11", "12", "23", "24"] and "1 replaced" in page.inner_text("#toast")
        page.get_by_role("button", name="Undo the paste").click()
        assert column() == ["11", "12", "13", ""]
        first.press("Control+z")
        page.reload()
        assert column() == [""] * 4 and page.errors == []


def test_a_plate_readers_block_goes_by_well(served):
    campaign = make(served.folder, PLATE, "p.yaml")
    tab = served.tab("/c/p.yaml").press("next")
    for trial in range(1, 24):
        campaign.tell(trial, {"yield": trial, "purity": 95})
    tab.open("/c/p.yaml").press("next")
    ids = {trial.well: trial.id for trial in campaign.ledger.trials() if trial.plate == 2}

    def pasted(well, text, name="yield", answer=None):
        paste(page.get_by_label(f"{name} of trial {ids[well]}", exact=True), text)
        if answer:
            page.get_by_role("button", name=answer).click()
            page.get_by_role("button", name="Undo the paste").wait_for()
        found = {y: page.evaluate(BY_WELL, y) for y in ("yield", "purity", "operator")}
        if (undo := page.get_by_role("button", name="Undo the paste")).count():
            undo.click()
        return {y: cells for y, cells in found.items() if cells}

    def wells(rows, columns):
        return {f"2:{row}{column}": f"{ord(row)}.{column}" for row in rows for column in columns}

    def block(rows, columns, labels=False):
        lines = [[row] * labels + [f"{ord(row)}.{column}" for column in columns] for row in rows]
        return "\n".join(map("\t".join, [["<>", *columns]] * labels + lines)) + "\n"

    with browser_at(served.address.url()) as page:
        page.goto(f"{served.origin}/c/p.yaml")
        assert page.locator("tbody.group th").all_inner_texts() == ["Plate 1", "Plate 2"]
        assert page.inner_text("h1").startswith("Plate 2") and "Batch 1" not in page.content()
        assert pasted("A1", block("ABCD", "123456")) == {"yield": wells("ABCD", "123456")}
        assert pasted("C1", block("CD", "123456"), "purity") == {"purity": wells("CD", "123456")}
        assert pasted("A1", block("BC", "456", labels=True)) == {"yield": wells("BC", "456")}
        half = block("ABCD", "456")
        assert pasted("A4", half, answer="Onto the plate") == {"yield": wells("ABCD", "456")}
        assert pasted("A1", "1\t91\n2\t92\n", answer="Into the table") == {
            "yield": {"2:A1": "1", "2:A2": "2"},
            "purity": {"2:A1": "91", "2:A2": "92"},
        }
        listed = pasted("A1", "Well\tyield\tpurity\nD06\t5\t97\n")
        assert listed == {"yield": {"2:D6": "5"}, "purity": {"2:D6": "97"}}
        assert pasted("C1", block("ABC", "123456")) == {}
        assert pasted("A1", 2 * block("AB", "123", labels=True)) == {}
        assert "Nothing was pasted" in page.inner_text("#toast") and page.errors == []


@pytest.mark.slow
def test_each_ligand_keeps_its_own_smiles(served):
    smiles = "smiles: {DMF: CN(C)C=O, THF: C1CCOC1, water: O}"
    make(served.folder, REACTION.replace("water]}", f"water], {smiles}}}"), "r.yaml")
    with browser_at(served.address.url()) as page:
        page.goto(f"{served.origin}/c/r.yaml/setup")
        solvent = page.get_by_role("group", name="Setting 2")
        assert not solvent.get_by_label("Choice 1", exact=True).is_editable()
        paste(solvent.get_by_label("Choice 1", exact=True), "water\nMeCN\nDMF\nTHF\n")
        paste(solvent.get_by_label("Choice 1", exact=True), "name\tSMILES\nEtOH\tCCO\nMeCN\tCC#N\n")
        questions = []
        page.on("dialog", lambda dialog: (questions.append(dialog.message), dialog.accept()))
        press(page, "Remove the choice THF")
        press(page, "Review the changes")
        press(page, "Save the changes")
        assert (questions, page.errors) == (["Remove the choice THF?"], [])
    assert Campaign(served.folder / "r.yaml").document.data["parameters"]["solvent"] == {
        "choices": ["DMF", "water", "MeCN", "EtOH"],
        "smiles": {"DMF": "CN(C)C=O", "water": "O", "MeCN": "CC#N", "EtOH": "CCO"},
    }
