import csv
import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from diffusers_fod.data import PairingError, read_manifest

ROWS = [("in/é, 1.png", "out/a;1.png"), ("in/2.png", "out/2.png")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("manifest")
    for name in (name for row in ROWS for name in row):
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).touch()
    return root


def read(folder, content, **options):
    (folder / "pairs.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    pairs = read_manifest(folder / "pairs.txt", **options)
    return [tuple(path.relative_to(folder).as_posix() for path in pair[:2]) for pair in pairs]


encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])


@given(
    encodings,
    st.sampled_from(",;\t"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from("/\\"),
    st.sampled_from([[], [["lq", "gt"]], [["My pairs"], [], [" Degraded_Path", "Clean_Path "]]]),
)
def test_csv_as_spreadsheets_save_it(folder, encoding, delimiter, newline, separator, top):
    text = io.StringIO()
    first, second = ([cell.replace("/", separator) for cell in row] for row in ROWS)
    csv.writer(text, delimiter=delimiter, lineterminator=newline).writerows([*top, first, ["", ""], [], second, []])
    assert read(folder, text.getvalue().encode(encoding)) == ROWS


@given(encodings, st.sampled_from("/\\"), st.booleans())
def test_json_lines(folder, encoding, separator, escaped):
    lines = [json.dumps({"gt": clean, "lq": low.replace("/", separator)}, ensure_ascii=escaped) for low, clean in ROWS]
    assert read(folder, "\r\n\r\n".join(lines).encode(encoding)) == ROWS


def test_columns_are_found_by_name(folder):
    assert read(folder, "sep=;\nid;GT;LQ\n7;out/2.png;in/2.png") == ROWS[1:]
    assert read(folder, "b,a\nout/2.png,in/2.png", columns=("a", "b")) == ROWS[1:]


def test_a_code_page_is_asked_for_and_not_guessed(folder):
    content = 'lq,gt\n"in/é, 1.png",out/a;1.png'.encode("cp1252")
    with pytest.raises(PairingError, match=r"pairs.txt cannot be read as text.*--manifest_encoding"):
        read(folder, content)
    assert read(folder, content, encoding="cp1252") == ROWS[:1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("lq,gt\n\nin/3.png,out/2.png", "line 3: no such file: in/3.png"),
        ("lq,gt\nin/2.png", "line 2: a path is missing"),
        ("b,a\nin/2.png,out/2.png", "--degraded_column"),
        ("lq,gt\n", "lists no pairs"),
        ("", "lists no pairs"),
        ('{"lq": "in/2.png", "gt": "out/2.png"}\n{"lq": "in\\2.png"}', "line 2: not valid JSON"),
        ('{"lq": "in/2.png", "gt": "out/2.png"}\n\n{"lq": "in/2.png"}', "line 3: expected the columns"),
    ],
)
def test_a_fault_is_named_by_its_line(folder, content, message):
    with pytest.raises(PairingError, match=f"(?s)pairs.txt.*{message}"):
        read(folder, content)


LINES = "lq,gt\r\nin/2.png,out/2.png\r\n"


@pytest.mark.parametrize(
    "content", [LINES.encode() + LINES.encode("utf-16-le"), LINES.encode("utf-16") + LINES[7:].encode()]
)
def test_mixed_encodings_are_refused_with_their_line(folder, content):
    (folder / "mixed.csv").write_bytes(content)
    with pytest.raises(ValueError, match=r"(?s)mixed.csv.*line 3"):
        read_manifest(folder / "mixed.csv")
