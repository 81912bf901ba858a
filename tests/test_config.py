from pathlib import Path

import pytest
from driver import pmh

from pmh_cli.base import config
from pmh_cli.base.config import Request
from pmh_cli.base.errors import UsageError
from pmh_cli.base.settings import STAGES, Settings
from pmh_cli.minhash import plan

EXAMPLES = sorted((Path(__file__).parents[1] / "configs").glob("*.toml"))


def test_flag_beats_file_beats_preset_beats_stored(tmp_path):
    file = tmp_path / "c.toml"
    file.write_text('preset = "web"\nsketches = 32\nseed = 1\n')
    request = Request(tmp_path, config=file, settings={"seed": 2}).with_config()
    stored = {"windows": 9, "pixels": 9000}
    found = config.resolve(request.settings, request.preset, stored, "", STAGES)
    assert (found.seed, found.sketches, found.windows, found.pixels) == (2, 32, 16, 9000)
    assert found.overlap == Settings().overlap


def test_one_preset_replaces_another_but_not_in_earlier_stages():
    stored = {**config.load_preset("scenes"), "seed": 4}
    assert config.resolve({}, None, {}, "scenes", STAGES).views
    assert config.resolve({}, "default", stored, "scenes", STAGES) == Settings()
    whole = config.resolve({}, "web", stored, "scenes", STAGES)
    assert (whole.level, whole.pixels, whole.seed) == ("partial", Settings().pixels, 4)
    assert config.resolve({}, "fast", stored, "scenes", ["hash"]).pixels == stored["pixels"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_from_windows(tmp_path, encoding):
    (tmp_path / "c.toml").write_bytes(
        '\r\nsketch-size = 3\r\n\r\nexclude = "é*"\r\n'.encode(encoding)
    )
    assert config.read_config(tmp_path / "c.toml") == {"sketch_size": 3, "exclude": ["é*"]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("skeches = 3", "Did you mean 'sketches'"),
        ('sketches = "many"', "whole number"),
        ("overlap = 2", "from 0 to 0.9"),
        ('level = "all"', "duplicate, partial, any"),
        ('preset = "fsat"', "Did you mean 'fast'"),
        ("sketches = ", "not valid TOML"),
        ('memory = "lots"', "such as 4GB"),
    ],
)
def test_mistakes_are_usage_errors(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    (tmp_path / "images").mkdir()
    done = pmh("run", "images", "--config", "c.toml", status=2, cwd=tmp_path)
    assert message in done.stderr


def test_a_code_page_is_not_guessed(tmp_path):
    (tmp_path / "c.toml").write_bytes('seed = 1\nexclude = "é*"'.encode("cp1252"))
    with pytest.raises(UsageError, match="line 2 is not UTF-8"):
        config.read_config(tmp_path / "c.toml")


def test_presets_and_examples_are_valid():
    assert EXAMPLES
    requests = [Request(Path(), config=path).with_config() for path in EXAMPLES]
    for request in requests + [Request(Path(), preset=name) for name in config.preset_names()]:
        plan.check(config.resolve(request.settings, request.preset, {}, "", STAGES))


def test_memory_sizes():
    assert config.parse_memory("1.5 GiB") == config.parse_memory("1536m") == 3 << 29
    with pytest.raises(UsageError, match="at least"):
        config.parse_memory("4")
