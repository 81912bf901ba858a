"""`pmh export`: its table, its representatives, and splits that no link crosses."""

import json
import os
import shutil
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from driver import rows
from unpacking import copies_of, encoded, photo

import pmh_cli
from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture

SPLIT = ("--split", "train=0.6,val=0.2,test=0.2")


def splits(folder, *options):
    summary = folder.json("export", folder.base / "out.csv", *SPLIT, *options)
    return {Path(r["path"]).stem: r["split"] for r in rows(folder.base / "out.csv")}, summary


def test_the_three_formats_hold_one_table(folder):
    (_, large), (_, small) = copies_of(1)
    folder.add(**{"a": small, "b": large, '=x;"é\n': photo(2), "broken": b"\xff\xd8\xff"})
    folder.run()
    paths = [str(folder.path(stem)) for stem in ('=x;"é\n', "a", "b")]
    columns = (paths, [None, 1, 1], [1, 0, 1], [None] * 3)
    names = ("path", "group", "representative", "split")
    table = [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    for kind in ("csv", "jsonl", "PARQUET"):
        assert pmh_cli.export(folder.base / f"out.{kind}", folder.work)["representatives"] == 2
    as_text = [{k: "" if v is None else str(v) for k, v in row.items()} for row in table]
    assert rows(folder.base / "out.csv") == as_text
    assert [*map(json.loads, (folder.base / "out.jsonl").read_text().splitlines())] == table
    assert pq.read_table(folder.base / "out.PARQUET").to_pylist() == table

    folder.add(**{os.fsdecode(b"\xff"): photo(3)})
    folder.run()
    assert "holds bytes" in folder.pmh("export", folder.base / "out.parquet").stderr
    assert pq.read_table(folder.base / "out.parquet")["path"][-1].as_py().endswith(b"/\xff.jpg")


def test_a_photo_stands_for_its_crops_screenshots_and_thumbnails(folder):
    for seed in (1, 2):
        image, rng = picture(seed, (400, 300)), np.random.default_rng(seed)
        crop, screenshot = image.crop((60, 40, 360, 260)), edits.screenshot(image, rng)
        copies = (edits.scaled(crop, 2), edits.scaled(screenshot, seed), edits.scaled(image, 0.6))
        folder.add(**{f"copy{seed}{n}": encoded(c, quality=98) for n, c in enumerate(copies)})
        folder.add(**{f"photo{seed}": encoded(image, quality=90)})
    folder.pmh("run", folder.photos, "--no-report")
    folder.pmh("export", out := folder.base / "out.csv")
    assert Counter(row["group"] for row in rows(out)) == {"1": 4, "2": 4}
    chosen = {Path(row["path"]).stem for row in rows(out) if row["representative"] == "1"}
    assert chosen == {"photo1", "photo2"}

    folder.decide("drop photo1 copy10")
    folder.pmh("run", "--decisions", folder.decisions, "--no-report")
    folder.pmh("export", out)
    assert [r["representative"] for r in rows(out) if r["path"].endswith("photo1.jpg")] == ["0"]


def test_no_link_crosses_a_split_and_the_leak_check_passes(folder, labelled):
    shutil.copytree(labelled / "work", folder.work)
    given, summary = splits(folder)
    results = pmh_cli.load_results(folder.work)
    joining = [link for link in results.links if link.relation != "detail"]
    for seed in range(5):
        split = splits(folder, "--seed", seed, "--no-expand")[0]
        assert all(split[Path(link.a).stem] == split[Path(link.b).stem] for link in joining)
        assert (split == given) == (seed == 0)
    assert summary["shares_met"] and summary["splits"] == Counter(given.values())

    lists = defaultdict(str)
    for stem, split in given.items():
        lists[split] += f"{next((labelled / 'images').glob(f'{stem}.*'))}\n"
    for split, text in lists.items():
        (folder.base / split).write_text(text)
    folder.work = folder.base / "leaks"
    sides = ("--files-from", folder.base / "train", "--references-from", folder.base / "test")
    check = folder.json("run", *sides, "--cross-only", "--fail-on-match", "--no-report")
    assert len(check["references"]) == summary["splits"]["test"]
    assert "--cross-only" in folder.pmh("export", folder.base / "x.csv", *SPLIT, status=2).stderr


def test_links_between_groups_and_faint_matches_stay_in_one_split(folder):
    images = [picture(seed, (320, 240)) for seed in range(10)]
    collage = edits.side_by_side(images[:2], 240)
    folder.add(**{f"small{n}": encoded(edits.scaled(images[n], 0.6)) for n in (0, 1)})
    folder.add(**{f"p{n}": encoded(image) for n, image in enumerate(images)})
    folder.add(collage=encoded(collage), crop=encoded(images[2].crop((80, 60, 300, 230))))

    def always_together(stems, *options):
        dealt = (splits(folder, "--seed", seed, *options)[0] for seed in next(seeds))
        return all(len({split[stem] for stem in stems}) == 1 for split in dealt)

    seeds = (range(start, start + 8) for start in (0, 8, 16))
    folder.pmh("run", folder.photos, "--no-report")
    assert not any({"p0", "p1"} <= group for group in folder.groups())
    assert always_together(("p0", "p1", "small0", "small1", "collage"), "--no-expand")
    folder.pmh("run", "--min-collisions", 3000, "--no-report")  # so that it misses the crop
    assert not always_together(("p2", "crop"), "--no-expand")
    assert always_together(("p2", "crop"))


def test_an_image_keeps_its_split_until_a_link_forces_a_move(folder):
    (_, large), (_, small) = copies_of(1)
    folder.add(a=large, a2=large, b=small, **{f"x{n}": photo(n, (64, 48)) for n in range(10, 40)})
    folder.decide("apart a b")
    folder.run()
    seed = next(n for n in range(30) if len({*map(splits(folder, "--seed", n)[0].get, "ab")}) > 1)
    before = splits(folder, "--seed", seed)[0]

    folder.add(**{f"y{n}": photo(n, (64, 48)) for n in range(40, 50)})
    folder.path("x10").rename(folder.path("renamed"))
    folder.path("x11").write_bytes(photo(11, (64, 48)) + b"\0")
    before["renamed"] = before.pop("x10")
    folder.run()
    after, summary = splits(folder, "--seed", seed)
    assert after.items() >= before.items() and (summary["kept_split"], summary["moved"]) == (33, [])

    folder.decide()
    assert "decisions have changed" in folder.pmh("export", "x.csv", status=1).stderr
    folder.run()
    moved = {"path": str(folder.path("b")), "from": before["b"], "to": before["a"]}
    last, summary = splits(folder, "--seed", seed)
    assert (last, summary["moved"]) == (after | {"b": before["a"]}, [moved])
    assert splits(folder, "--seed", seed)[1]["moved"] == []

    for path in (folder.work / "splits").iterdir():
        path.write_bytes(path.read_bytes()[:-100])
    folder.run()
    assert "backup" in folder.pmh("export", "x.csv", *SPLIT, "--seed", seed, status=1).stderr


def test_it_says_when_one_group_prevents_the_shares(folder):
    folder.add(x=photo(2), y=photo(3), **{f"same{n}": photo(1) for n in range(18)})
    folder.run()
    said = folder.pmh("export", folder.base / "out.csv", *SPLIT).stderr
    assert "cannot be met" in said and "18 of the 20" in said
    assert splits(folder)[1]["splits"] == {"train": 18, "val": 1, "test": 1}


def test_it_refuses_stale_results_and_files_that_it_must_not_overwrite(folder):
    folder.add(a=photo(1), b=photo(1))
    folder.decide()
    folder.run()
    for target in (folder.decisions, folder.work / "groups.csv", folder.base / "out.txt"):
        folder.pmh("export", target, status=2)
    folder.pmh("prune", "--apply")
    assert "b.jpg. Run `pmh run`" in folder.pmh("export", folder.base / "out.csv", status=1).stderr
    folder.add(c=photo(2))
    folder.pmh("extract")
    with pytest.raises(pmh_cli.PmhError, match="Run `pmh run` first"):
        pmh_cli.export(folder.base / "out.csv", folder.work)


@pytest.mark.parametrize("change", ["edit", "add", "unplug"])
def test_it_stops_if_the_files_have_changed_since_the_run(folder, change):
    folder.add(a=photo(1), b=photo(2))
    folder.run()
    os.utime(folder.path("a"), (0, 0))
    folder.pmh("export", folder.base / "before.csv")
    if change == "unplug":
        folder.photos.rename(folder.base / "unplugged")
    else:
        folder.add(**{"b" if change == "edit" else "c": photo(1)})
    folder.pmh("export", folder.base / "after.csv", *SPLIT, status=1)
    assert not (folder.base / "after.csv").exists()


def test_it_counts_what_has_no_row(folder):
    folder.add(a=photo(1), broken=b"\xff\xd8\xff")
    os.link(folder.path("a"), folder.path("b"))
    folder.run()
    done = folder.pmh("export", folder.base / "out.csv", "--json")
    assert json.loads(done.stdout).items() >= {"images": 1, "skipped": 1, "other_paths": 1}.items()
    assert "1 skipped file" in done.stderr and "1 further path" in done.stderr
