"""A copy is a campaign of its own, a move is not, and neither harms what is another's."""

import os
import shutil
import uuid
from pathlib import Path

import pytest

import boflow
from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_campaign.system.home import tracking_uri
from bo_campaign.tracking.replay import Replay
from bo_campaign.tracking.store import connect
from bo_core.errors import InputError
from boflow.cli.start import COMMANDS
from tests.bo_campaign.campaigns import BASIC, make, play
from tests.bo_campaign.lab.support import Lab, fill, load, save, yields
from tests.bo_campaign.ledger.stored import journal
from tests.bo_campaign.test_mirror import replay


@pytest.fixture
def original(tmp_path, no_mirror):
    (tmp_path / "a").mkdir()
    campaign = make(tmp_path / "a", f"name: {uuid.uuid4().hex}\n{BASIC}")
    add(campaign, 1.0)
    return campaign


def add(campaign, *ys):
    with campaign.writing() as ledger:
        play(ledger, *ys)
    return campaign


def copy_of(campaign, name="b"):
    return Campaign.open(
        shutil.copytree(campaign.folder, campaign.folder.with_name(name)) / "c.yaml"
    )


def synced(campaign):
    """The result of each trial's run in the campaign's experiment, by the run's id."""
    client = connect()
    campaign.claim_ledger()
    replay(client, campaign)
    experiment = client.get_experiment_by_name(campaign.name).experiment_id
    runs = client.search_runs([experiment], "tags.`boflow.kind` = 'trial'")
    return {run.info.run_id: run.data.metrics.get("y") for run in runs}


def test_a_copy_never_touches_the_runs_of_its_original(original):
    copy, identity = copy_of(original), original.ledger.campaign_id
    theirs = synced(add(original, 2.0))
    assert sorted(synced(copy).values()) == [1, 1, 2]
    copy.exclude([0])
    assert synced(add(copy, 3.0)).items() >= theirs.items()
    shutil.rmtree(original.folder)
    assert add(copy, 4.0).ledger.campaign_id != identity


@pytest.mark.parametrize("way", ["renamed", "to another disk", "under another name"])
def test_a_moved_campaign_goes_on_with_its_runs(original, way):
    identity, before = original.ledger.campaign_id, synced(original)
    folder, name = original.folder.with_name("b"), "c"
    if way == "renamed":
        original.folder.rename(folder)
    elif way == "to another disk":
        shutil.copytree(original.folder, folder), shutil.rmtree(original.folder)
        original.folder.mkdir()
        add(make(original.folder), 9.0)  # Another campaign has taken its place.
    else:
        folder, name = original.folder, "d"
        original.path.rename(folder / "d.yml"), original.state.rename(folder / "d.boflow")
    moved = add(Campaign.open(next(folder.glob(f"{name}.y*ml"))), 2.0)
    after = synced(moved)
    assert after.items() >= before.items() and sorted(after.values()) == [1, 2]
    assert moved.ledger.campaign_id == identity


def test_one_folder_at_two_paths_is_one_campaign(original):
    identity, other = original.ledger.campaign_id, original.folder.with_name("mounted")
    other.mkdir()
    shutil.copy(original.path, other)
    (other / "c.boflow").symlink_to(original.state)
    add(Campaign.open(other / "c.yaml"), 2.0), add(original, 3.0)
    assert (original.ledger.campaign_id, len(original.ledger.trials())) == (identity, 3)


def test_a_copy_whose_original_went_on_and_was_deleted_leaves_its_runs(original):
    copy = copy_of(original)
    theirs = synced(add(original, 2.0))
    shutil.rmtree(original.folder)
    after = synced(add(copy, 3.0))
    assert after.items() >= theirs.items() and sorted(after.values()) == [1, 1, 2, 3]
    assert synced(copy) == after


def test_a_sync_after_a_restore_keeps_the_only_copy_of_a_result(original):
    kept = journal(original).stat().st_size
    before = synced(add(original, 2.0))
    live = Replay(connect(), original.ledger, lambda *_: None)
    original.ledger.path.unlink()
    os.truncate(journal(original), kept + 10)
    assert not original.restore().losses.is_certain
    with pytest.raises(CampaignError, match="restored"):
        live.summarise(final=True, on_progress=lambda: None)
    after = synced(add(original, 3.0))
    assert after.items() >= before.items() and sorted(after.values()) == [1, 1, 2, 3]
    Lab(original.folder, None, "c")("import", tracking_uri(), "--experiment", original.name)
    assert sorted(trial.outcomes["y"] for trial in original.ledger.trials()) == [1, 2, 3]


def test_a_whole_restore_keeps_the_runs_that_there_are(original):
    before = synced(original)
    original.ledger.path.unlink()
    original.restore()
    assert synced(original) == before


class TestSheets:
    @pytest.fixture
    def labs(self, tmp_path, no_mirror):
        (tmp_path / "a").mkdir()
        lab = Lab(tmp_path / "a")
        fill(lab.suggest("before.csv"), *yields(1, 2, 3, 4))
        return lab, Lab(shutil.copytree(lab.folder, tmp_path / "b"), None)

    @pytest.mark.parametrize("words", [["--more"], ["--pending"]])
    def test_a_copy_s_sheet_is_refused_by_the_original(self, labs, words):
        lab, copy = labs
        lab.suggest("own.csv", "--more")
        sheet = fill(copy.suggest("copy.csv", *words), *yields(5, 6, 7, 8))
        assert "another campaign" in lab.refuses("tell", sheet)
        copy("tell", sheet)

    def test_so_is_that_of_a_copy_that_could_not_see_its_original(self, labs):
        lab, copy = labs
        lab.suggest("own.csv", "--more")
        away = lab.folder.rename(lab.folder.with_name("away"))
        sheet = fill(copy.suggest("copy.csv", "--more"), *yields(5, 6, 7, 8))
        away.rename(lab.folder)
        assert copy.ledger.campaign_id == lab.ledger.campaign_id
        assert "another campaign" in lab.refuses("tell", sheet)

    def test_a_sheet_from_before_the_copy_suits_both_and_a_later_one_does_not(self, labs):
        lab, copy = labs
        for one in labs:
            one("tell", lab.folder / "before.csv")
            one.suggest("next.csv")
        assert "another campaign" in copy.refuses("tell", lab.folder / "next.csv")

    def test_a_sheet_with_the_older_code_is_known_to_a_copy_by_its_recipes(self, labs):
        lab, copy = labs
        mark = {"campaign": f"reaction #{lab.ledger.campaign_id[:8]}"}
        rows = [row | mark for row in load(lab.folder / "before.csv")]
        copy.suggest("next.csv", "--more")
        astray = [row | {"trial": int(row["trial"]) + 4} for row in rows]
        assert "another campaign" in copy.refuses("tell", save(lab.folder / "astray.csv", astray))
        for one in labs:
            one("tell", save(lab.folder / "old.csv", rows))
            assert len(one.ledger.results()) == 4


def test_two_files_that_would_share_a_ledger_are_refused(original):
    twin = Path(shutil.copy(original.path, original.folder / "c.yml"))
    for path in (twin, original.path):
        with pytest.raises(InputError, match=r"share the ledger in c\.boflow"):
            Campaign(path)
    twin.unlink()
    with pytest.raises(InputError, match="share the ledger"):
        boflow.create(twin, parameters={"x": {"low": 0, "high": 1}}, goal={"minimize": "y"})
    with pytest.raises(InputError, match="share the ledger"):
        COMMANDS["init"]("lab", twin)
    assert not twin.exists()


def test_so_are_two_with_other_endings(tmp_path):
    add(make(tmp_path, name="c.v1"), 1.0)
    with pytest.raises(InputError, match=r"with c\.v1 beside it"):
        add(make(tmp_path, name="c.v2"), 2.0)
