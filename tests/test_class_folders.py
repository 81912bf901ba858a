"""In a data set a picture's folder is its label, and in a photo archive it is not."""

import pytest
from driver import keepers, make, pmh, save
from unpacking import photo as photo_bytes

from pmh_cli.demo.pictures import picture
from pmh_cli.sources.surroundings.class_folders import ClassFolders


def labels(base, folders, name="{}.jpg", count=3, mirrored=False):
    for folder in folders:
        for n in range(count):
            make(base / folder, name.format(n), data=f"{n} {mirrored or folder}".encode())
    return [ClassFolders().label(str(base / folder)) for folder in folders]


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        ("x/train/cat x/train/2019 x/test/cat x/raw", "cat 2019 cat -"),
        ("x/seg_train/seg_train/sea x/seg_test/seg_test/sea", "sea sea"),
        ("x/train/cat/images x/train/dog/night x/train/dog/backup", "cat dog/night dog"),
        ("x/train/images x/valid/images", "- -"),
        ("x/images/train x/images/val", "- -"),
        ("pets/cat pets/dog pets/laptop pets/cat_copy", "cat dog laptop -"),
        ("val/n01 val/n02", "n01 n02"),
        ("Pictures/My_Dataset/ill/images Pictures/My_Dataset/well/images", "ill well"),
        ("photos/Italy photos/Anna", "- -"),
        ("Pictures/Travel/Italy Pictures/Travel/Spain", "- -"),
        ("disk/2019 disk/2020-Italy disk/Anna", "- - -"),
        ("disk/Italy disk/Italy-backup", "- -"),
        ("disk/Favourites disk/Anna", "- -"),
        ("data/raw data/ripe", "raw ripe"),
        ("disk/originals disk/exports", "- -"),
        ("photos/test/a photos/test/b", "- -"),
    ],
)
def test_layouts(tmp_path, layout, expected):
    assert [label or "-" for label in labels(tmp_path, layout.split())] == expected.split()


@pytest.mark.parametrize("sign", [{"name": "IMG_000{}.JPG"}, {"mirrored": True}, {"count": 1}])
def test_the_files_show_an_archive_unless_a_name_says_otherwise(tmp_path, sign):
    assert labels(tmp_path, ["disk/Anna", "disk/Ben"], **sign) == ["", ""]
    for top in ("data", "faces/train"):
        assert labels(tmp_path, [f"{top}/Anna", f"{top}/Ben"], **sign) == ["Anna", "Ben"]


@pytest.mark.parametrize("scanned", ["set", "set/train", "set/train/cat set/train/dog"])
def test_each_label_keeps_its_best_copy(tmp_path, in_process, scanned):
    photo, work = picture(1, (320, 240)), tmp_path / "work"
    save(tmp_path / "set/train/cat", cat=photo, cat2=photo)
    save(tmp_path / "set/train/dog", dog=photo.resize((240, 180)), dog2=photo.reduce(2))
    roots = [tmp_path / name for name in scanned.split()]
    pmh("run", *roots, "-w", work, "--preset", "whole", "--no-report")
    assert keepers(work) == {"cat2": "cat", "dog2": "dog"}
    assert "dog.jpg  (has the label dog)" in pmh("prune", "-w", work).stdout
    assert "Would move 3" in pmh("prune", "-w", work, "--accept-loss", "labels").stdout


def test_a_drop_settles_which_label_is_wrong(folder):
    folder.add(**{"train/cat/a": photo_bytes(1), "train/dog/b": photo_bytes(1)})
    folder.decide("drop train/dog/b train/cat/a")
    assert "warning" not in folder.run().stderr
    assert folder.plan() == {"b": "a"}
