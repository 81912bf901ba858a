"""The runner of the benchmarks."""

import pytest

from scripts.bench.__main__ import BENCHMARKS, main


def test_without_a_name_it_lists_each_benchmark_with_a_line(capsys):
    main([])
    lines = capsys.readouterr().out.splitlines()[2:]
    described = dict(line.split(maxsplit=1) for line in lines)
    assert described.keys() == BENCHMARKS.keys()
    assert described["accuracy"] == "Found and precision on labelled collections."


@pytest.mark.parametrize("name", BENCHMARKS)
def test_each_benchmark_imports_and_gives_its_options(name, capsys):
    with pytest.raises(SystemExit) as stop:
        main([name, "--help"])
    assert stop.value.code == 0
    assert f"scripts.bench {name}" in capsys.readouterr().out
