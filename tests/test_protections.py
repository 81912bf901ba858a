"""A protection lasts until the user lifts it, and a drop applies once."""

import shutil

import pytest
from driver import pmh
from unpacking import copies_of, photo

(_, LARGE), (_, SMALL) = copies_of(1)


@pytest.fixture
def site(folder):
    """A thumbnail that would go."""
    folder.add(**{"a": LARGE, "site/small": SMALL})
    folder.run()
    assert folder.plan() == {"small": "a"}
    return folder


def test_an_exclusion_holds_until_it_is_lifted(site):
    site.run("--exclude", "site")
    site.run("--exclude", "other")
    assert site.json("run", "--no-report")["exclude"] == ["site", "other"]
    assert site.plan() == {}
    site.run("--no-exclude")
    assert site.plan() == {"small": "a"}


def test_a_relative_exclusion_means_the_same_from_another_folder(site, monkeypatch):
    monkeypatch.chdir(site.photos)
    site.run("--exclude", "./site")
    monkeypatch.chdir(site.base)
    assert site.json("run", "--no-report")["images"] == 1


@pytest.mark.parametrize("option", ["--reference", "--exclude", "--decisions"])
@pytest.mark.parametrize(
    "fault", [("--words", "-1"), ("--config", "broken.toml"), ("no such folder",)]
)
def test_a_protection_holds_though_its_run_failed(site, option, fault, monkeypatch):
    monkeypatch.chdir(site.base)
    (site.base / "broken.toml").write_text("words = ")
    keeps = site.base / "keeps.csv"
    keeps.write_text("decision,a\nkeep,photos/site/small.jpg\n")
    value = keeps if option == "--decisions" else site.photos / "site"
    site.run(option, value, *fault, status=1 + (len(fault) > 1))
    assert site.plan() == {}
    site.run()
    assert site.plan() == {}


def test_an_excluded_companion_holds_its_picture(site):
    (site.photos / "site/small.xmp").write_text("a rating")
    assert site.plan("--with-companions") == {"small": "a"}
    site.run("--exclude", "*.xmp")
    assert site.plan("--with-companions") == {}


@pytest.mark.parametrize(
    "damage", [lambda data: data[:40], lambda data: data.replace(b"/site", b"/sitf"), None]
)
def test_prune_stops_while_the_record_is_in_doubt(site, damage):
    site.run("--reference", site.photos / "site")
    state = site.work / "pmh-work.json"
    state.write_bytes(damage(state.read_bytes())) if damage else state.unlink()
    for _ in range(2):
        site.run()
        assert "--reference" in site.pmh("prune", "--apply", status=1).stderr
    assert site.stems() == {"a", "small"}
    (site.work / "pmh-work.json.damaged").unlink()
    assert site.plan() == {"small": "a"}


def test_damaged_sightings_stop_every_prune_until_they_are_deleted(site):
    site.decide("keep site/small")
    site.run()
    (site.work / "sightings.h5").write_bytes(b"pmh-file")
    site.run(status=1)
    assert "which drops are done" in site.pmh("prune", "--apply", status=1).stderr
    (site.work / "sightings.h5").unlink()
    assert site.plan() == {}


def test_a_keep_holds_for_a_companion_and_a_lapsed_apart_for_its_pair(site):
    (site.photos / "site/small.xmp").write_text("a rating")
    site.decisions.write_text("decision,a\nkeep,site/small.xmp\n")
    assert site.plan("--with-companions", "--decisions", site.decisions) == {}
    (site.photos / "site/small.xmp").unlink()
    site.decide("apart a site/small", hashes=True)
    site.add(a=LARGE + b"\0")
    assert "has lapsed" in site.run().stderr
    assert site.plan() == {}


@pytest.fixture(params=[True, False], ids=["hashes", "names"])
def dropped(folder, request):
    folder.add(worse=photo(1), best=photo(2))
    folder.decide("drop worse best", hashes=request.param)
    folder.run()
    assert folder.plan() == {"worse": "best"}
    return folder


@pytest.mark.parametrize("back", ["worse", "inbox/worse", "restored"])
def test_a_drop_applies_once(dropped, back):
    dropped.pmh("prune", "--apply")
    if back == "restored":
        dropped.pmh("restore")
    else:
        shutil.rmtree(dropped.photos / "pmh-quarantine")
        dropped.add(**{back: photo(1)})
    assert dropped.plan() == {}
    dropped.pmh("run", "--no-decisions", "--no-report")
    assert "warning" not in dropped.run().stderr
    assert dropped.plan() == {}


def test_a_done_drop_stays_done_in_other_words_and_can_be_made_anew(dropped):
    dropped.pmh("prune", "--apply")
    dropped.pmh("restore")
    dropped.decisions.write_text("decision,a,b\ndrop,worse.jpg,best.jpg\n")
    assert "applies only once" in dropped.run().stderr and dropped.plan() == {}
    dropped.decide()
    dropped.run()
    dropped.decide("drop worse best")
    assert dropped.plan() == {"worse": "best"}


def test_a_drop_that_could_not_be_carried_out_still_stands(dropped):
    dropped.add(best=photo(3))
    assert dropped.json("prune", "--apply")["left"]
    dropped.add(best=photo(2), worse=photo(1))
    assert dropped.plan() == {"worse": "best"}


@pytest.mark.parametrize("stem", ["worse", "best"])
def test_a_drop_is_for_the_contents_that_the_user_saw(dropped, stem):
    dropped.add(**{stem: photo(3)})
    assert "has lapsed" in dropped.run().stderr and dropped.plan() == {}


def test_in_a_new_work_folder_a_done_drop_takes_no_twin_and_no_newcomer(dropped):
    dropped.add(**{"album/worse": photo(1)})
    dropped.path("worse").unlink()
    shutil.rmtree(dropped.work)
    dropped.run()
    assert dropped.plan() == {}
    dropped.add(worse=photo(3))
    dropped.run()
    assert dropped.plan() == {}


@pytest.mark.parametrize("new_work_folder", [False, True])
def test_a_done_drop_takes_no_namesake_on_another_card(folder, new_work_folder):
    folder.add(IMG_1=photo(1), IMG_2=photo(2))
    folder.decisions.write_text("decision,a,b\ndrop,IMG_1.jpg,IMG_2.jpg\n")
    folder.run()
    assert folder.json("prune", "--apply")["files"]
    (card := folder.base / "card").mkdir()
    (card / "IMG_1.jpg").write_bytes(photo(3))
    if new_work_folder:
        shutil.rmtree(folder.work)
    folder.run(card)
    assert folder.plan() == {}


def test_a_missing_reference_is_stored_and_named(folder):
    folder.add(a=LARGE)
    said = pmh(
        "run", folder.photos, "--reference", folder.photos / "site", "-w", folder.work, status=1
    )
    assert "stays a reference" in said.stderr
    folder.add(**{"site/small": SMALL})
    folder.run()
    assert folder.plan() == {}
