"""The cache of compiled code."""

import numba
import pytest

from pmh_cli.base.compiled import inner, kernel


def twice(number):
    return 2 * number


def garbled(data):
    """In a data file this is within the machine code, where the pickle still loads."""
    at = max(data.find(b"ELF") + 400, 40)
    return data[:at] + bytes(64) + data[at + 64 :]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[: len(data) // 2], garbled])
def test_damage_costs_one_compilation(tmp_path, monkeypatch, pattern, damage):
    def comes_from_the_cache():
        compiled = kernel(twice)
        assert compiled(21) == 42
        return bool(compiled.stats.cache_hits)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    comes_from_the_cache()
    [file] = tmp_path.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert [comes_from_the_cache(), comes_from_the_cache()] == [False, True]


def test_a_kernel_is_compiled_once_whatever_constants_it_is_given():
    helper = inner(twice)
    assert numba.njit(lambda: helper(1) + helper(2))() == 6
    assert len(helper.signatures) == 1
