"""What only the script does: keys, pasting, and drafts that need no button."""

from itertools import product

import pytest

from tests.bo_campaign.campaigns import BASIC, make
from tests.boflow.app.support import REACTION, WIDTHS, browser_at, look, paste, press


def column(page, name="yield"):
    return [page.get_by_label(f"{name} of trial {i}").input_value() for i in range(4)]


def test_typing_and_pasting_outlast_a_reload_and_a_server_that_is_down(served, reaction):
    with browser_at(served.address.url()) as page:
        page.goto(f"{served.origin}/c/r.yaml")
        paste(page.get_by_label("yield of trial 0"), 'yield\r\n12\t\t"a\tb"\r\n\tlost\r\n')
        for key in ("Enter", "ArrowDown", "7", "ArrowRight", "ArrowRight", "x"):
            page.keyboard.press(key)
        page.reload()
        assert column(page) == ["12", "", "7", ""] and column(page, "status")[1] == "lost"
        assert column(page, "notes") == ["a\tb", "", "x", ""] and page.errors == []
        served.stop()
        page.get_by_label("yield of trial 3").fill("9")
        page.get_by_role("button", name="Check the results").click()
        page.get_by_text("boflow is not running").wait_for()
        served.start()
        page.reload()
        press(page, "Check the results")
        with page.expect_navigation():
            page.get_by_role("button", name="Record 4 trials").dblclick()
    assert [t.outcomes.get("yield") for t in reaction.ledger.trials()] == [12, None, 7, 9]
    assert len(reaction.ledger.operations()) == 1


def test_what_reaches_the_server_during_a_reload_is_still_shown(served, reaction):
    with browser_at(served.address.url()) as page:
        page.goto(url := f"{served.origin}/c/r.yaml")

        def render_before_the_draft_arrives(route):
            without = route.fetch()
            page.wait_for_timeout(2000)
            route.fulfill(response=without)

        page.route(url, render_before_the_draft_arrives, times=1)
        with page.expect_navigation():
            page.get_by_label("yield of trial 3").evaluate("f => (fill(f, '9'), location.reload())")
        assert column(page) == ["", "", "", "9"]


@pytest.mark.slow
def test_the_screens_that_no_journey_passes(served, reaction):
    make(served.folder, BASIC + "objective: {builtin: branin}", "tuning.yaml")
    big = REACTION.replace("strategy: {batch_size: 4}", "plate: {rows: 8, columns: 12}")
    make(served.folder, big.replace("step: 5", "step: 0.5") + "records: [lot]", "96 wells.yaml")
    make(served.folder, REACTION + "budget: {trials: 0}", "spent.yaml")
    (served.folder / "odd.yaml").write_text(BASIC.replace("high", "hihg"))
    served.tab("/c/96 wells.yaml").press("next")
    with browser_at(served.address.url()) as page:
        for name in ("tuning", "96 wells", "spent", "odd", "r"):
            page.goto(f"{served.origin}/c/{name}.yaml")
            look(page, f"campaign-{name}")
        page.get_by_label("yield of trial 0").fill("12")
        reaction.tell(0, 21)
        page.evaluate("dispatchEvent(new Event('focus'))")
        page.get_by_text("This campaign was changed somewhere else").wait_for()
        press(page, "I used other settings than planned")
        press(page, "Check the results")
        page.get_by_text("Need a further batch").click()
        page.get_by_text("Options for this batch").click()
        look(page, "conflict")
        press(page, "Trials", "link")
        table = {"name": "old.csv", "mimeType": "text/csv", "buffer": b"T,solvent,GC\n40,THF,2\n"}
        with page.expect_navigation():
            page.get_by_label("Add earlier results").set_input_files(table)
        look(page, "earlier")
        reaction.ledger.path.write_bytes(reaction.ledger.path.read_bytes()[:5000])
        page.goto(served.origin)
        look(page, "home")
        press(page, "Restore it: r", "link")
        look(page, "damaged")
        assert page.errors == []
        page.context.clear_cookies()
        assert page.goto(served.origin).status == 403
        look(page, "refusal")


BEHIND_THE_BAR = """[...document.querySelectorAll('main :is(input, select, textarea)')]
    .filter(field => {
        field.focus();
        const own = field.getBoundingClientRect();
        const bar = document.querySelector('.actions').getBoundingClientRect();
        return document.activeElement === field && own.bottom > bar.top + 1 && own.top < bar.bottom;
    }).map(field => field.name)"""


def test_by_touch_no_field_hides_behind_the_bar(served):
    plate = REACTION.replace("strategy: {batch_size: 4}", "plate: {rows: 4, columns: 6}")
    campaign = make(served.folder, plate, "p.yaml")
    served.tab("/c/p.yaml").press("next")
    with browser_at(served.address.url(), has_touch=True) as page:
        for path, (width, height) in product(("/setup", ""), WIDTHS.values()):
            page.set_viewport_size({"width": width, "height": height})
            page.goto(f"{served.origin}/c/p.yaml{path}")
            assert page.evaluate(BEHIND_THE_BAR) == []
        page.locator("a.well").last.tap()
        page.wait_for_function("() => document.activeElement.name?.endsWith(':yield')")
        page.keyboard.type("41")
        for label in ("Check the results", "Record 1 trial"):
            with page.expect_navigation():
                page.get_by_role("button", name=label).tap()
    assert [trial.well for trial in campaign.ledger.trials("completed")] == ["D6"]
