"""Reading a decisions file as people and spreadsheets save it, and naming its faults by line."""

import pytest
from unpacking import copies_of, photo

ROWS = [
    ("decision", "a", "b", "note"),
    ("keep", "photos/s1.jpg", "", "for the web"),
    ("apart", "photos/p2.jpg", "photos/s2.jpg", ""),
    ("drop", "photos/Café 1.jpg", "photos/p1.jpg", "=1+1"),
]
TEXT = "".join(",".join(row) + "\n" for row in ROWS)
FORMS = {
    "a byte-order mark": TEXT.encode("utf-8-sig"),
    "semicolons": TEXT.replace(",", ";").encode(),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "UTF-16 with tabs": TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": TEXT.encode("utf-16-be"),
    "upper case": TEXT.upper().encode(),
    "title case": TEXT.title().encode(),
    "decomposed accents": TEXT.replace("é", "e\u0301").encode(),
    "backslashes": TEXT.replace("/", "\\").encode(),
    "padding": TEXT.replace(",", " , ").replace("\n", " \n\n").encode(),
    "a title and comments": f"sep=,\nMy rulings\n{TEXT}# done, or nearly\n,,,\n".encode(),
    "other order": "".join(",".join(row[::-1]) + "\n" for row in ROWS).encode(),
    "names from the root": TEXT.replace("photos/", "").encode(),
    "twice": (TEXT * 2).encode(),
}


@pytest.fixture
def folder(folder):
    folder.add(**{name[:2]: data for seed in (1, 2, 3) for name, data in copies_of(seed)})
    folder.add(**{"Café 1": photo(4)})
    return folder


def test_every_form_of_the_file_is_read_alike(folder):
    for form, data in FORMS.items():
        folder.decisions.write_bytes(data)
        (folder.work / "sightings.h5").unlink(missing_ok=True)
        assert "warning" not in folder.run().stderr, form
        assert folder.plan() == {"s3": "p3", "Café 1": "p1"}, form
        assert len(folder.groups()) == 2, form


@pytest.mark.parametrize(
    "rows, messages",
    [
        (
            ["keep s1", "kep s2", "drop s3"],
            ["line 3: unknown decision 'kep'", "line 4: drop needs"],
        ),
        (["drop s1 p1", "keep s1"], ["line 2: it drops", "line 3 keeps"]),
        (["apart p1 s1", "drop s1 p1"], ["line 3: it drops", "line 2 sets apart"]),
        (["drop p1 p2", "drop p2 p3", "drop p3 p1"], ["line 4: ", "line 2 drops", "circle"]),
        (["drop p1 p1"], ["line 2: a and b are the same file"]),
    ],
)
def test_a_fault_is_named_by_line_and_stops_every_prune(folder, rows, messages):
    folder.run()
    folder.decide(*rows)
    said = folder.run(status=2).stderr
    assert [message for message in messages if message not in said] == []
    folder.pmh("prune", "--apply", status=2)
    assert len(folder.stems()) == 7


def test_other_faults(folder):
    for text, message in (
        ("file,group\nx,1\n", "the columns decision and a"),
        ('decision,a,b,note\nkeep,s1.jpg,,"two\nlines"\nkeep,x,y,z,more\n', "line 4: more values"),
        ("decision,a,b,a_sha256\nkeep,s1.jpg,,1.2E+63\n", "line 2: '1.2e+63' is not a SHA-256"),
        ("decision,a,b\nkeep,photos,\n", "line 2: photos is a folder"),
    ):
        folder.decisions.write_text(text)
        assert message in folder.run(status=2).stderr
    folder.decisions.unlink()
    assert "--no-decisions" in folder.run(status=2).stderr
    folder.run("--no-decisions")


def test_a_missing_file_is_named_by_line_and_the_rest_holds(folder):
    folder.decide("keep s1", "drop s2 typo", "keep gone")
    said = folder.run().stderr
    assert "line 3: " in said and "typo.jpg is missing" in said and "line 4: " in said
    assert folder.plan() == {"s2": "p2", "s3": "p3"}


@pytest.mark.parametrize(
    "data, message",
    [
        (b"", "line 1: is empty"),
        (TEXT.encode("cp1252"), "line 4: photos/Caf\\xe9 1.jpg is missing"),
        (TEXT.encode("utf-16")[:-3], "line 4: it is cut short"),
        (b'decision,a,b,note\nkeep,s1.jpg,,"web\nkeep,s2.jpg,,shop\n', "line 2: a quote"),
        (b'decision,a,b,note\nkeep,s1.jpg,,"web\nkeep,s2.jpg,,5 x 7"\n', "line 2: a quote"),
        (b"keep,s1.jpg\ndecision,a\nkeep,s2.jpg\n", "line 1: this decision stands above"),
        (b"decision,a,b\nkeep,Rome, 2019.jpg\n", "line 2: Rome is missing"),
        (b"decision,a,b\nkeep,s1.jpg,\nkeep,s2.j", "line 3: s2.j is missing"),
        (b"decision,a,a\nkeep,s1.jpg,s2.jpg\n", "line 1: there are two columns"),
    ],
)
def test_a_file_that_cannot_be_read_exactly_stops_prune(folder, data, message):
    folder.run()
    folder.decisions.write_bytes(data)
    assert message in folder.pmh("prune", "--decisions", folder.decisions, status=2).stderr
    folder.pmh("prune", "--apply", status=2)
