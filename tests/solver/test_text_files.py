"""Every file that a user hands us goes through one decoder."""

import bz2
import gzip
import lzma

import pytest

from swe_aiida.common.files import MEGABYTE, read_text
from swe_aiida.common.inputs import read_yaml
from swe_aiida.solver import InputError
from swe_aiida.solver.job.keys import read_job

COMMENT = "# as in Müller's thesis: 3 µm, r0 = 10 Å\n"
JOB = "model: {preset: hbn}\nconductivity: {broadening_eV: 0.25}\n"


@pytest.mark.parametrize(
    ("encoding", "pack"),
    [
        ("latin-1", bytes),
        ("utf-8-sig", gzip.compress),
        ("utf-16", bz2.compress),
        ("utf-16-le", bytes),
        ("utf-16-be", lzma.compress),
        ("utf-32", bytes),
    ],
)
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, pack):
    (tmp_path / "job").write_bytes(pack((COMMENT + JOB).replace("\n", "\r\n").encode(encoding)))
    assert read_text(tmp_path / "job", MEGABYTE) == COMMENT + JOB


def test_one_line_of_latin_1_leaves_the_utf_8_around_it_alone(tmp_path):
    (tmp_path / "job").write_bytes(COMMENT.encode("utf-8-sig") + COMMENT.encode("latin-1"))
    assert read_text(tmp_path / "job", MEGABYTE) == 2 * COMMENT


@pytest.mark.parametrize(
    "comment", [COMMENT.encode("latin-1"), "# 光学伝導度\n".encode("shift-jis")]
)
def test_a_job_with_a_comment_in_a_code_page(tmp_path, comment):
    (tmp_path / "job.yaml").write_bytes(comment + JOB.encode())
    assert read_job(tmp_path / "job.yaml").conductivity.broadening_eV == 0.25


def test_a_binary_file_is_not_taken_for_latin_1(tmp_path):
    (tmp_path / "job.yaml").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(8))
    with pytest.raises(InputError, match=r"job\.yaml: this is not text"):
        read_job(tmp_path / "job.yaml")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("[010, 1e-4, .5e3, 3.]", [10, 1e-4, 500, 3]),
        ("[yes, No, off, y, n, 'no']", [True, False, False, "y", "n", "no"]),
        ("[1:30, 2024-01-02, 800_30, 0x1, =]", ["1:30", "2024-01-02", "800_30", "0x1", "="]),
    ],
)
def test_a_value_in_yaml_is_what_a_physicist_reads_in_it(tmp_path, typed, meant):
    for directive in "", "%YAML 1.1\n---\n":
        (tmp_path / "keys").write_text(f"{directive}key: {typed}")
        assert read_yaml(tmp_path / "keys") == {"key": meant}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: &a {x: 1}\nb: {<<: *a, y: 1, y: 2}", "line 2: the key 'y' is given twice"),
        ("a: &a [*a]", "an alias stands inside what it names"),
    ],
)
def test_what_an_alias_hides_is_refused(tmp_path, text, message):
    (tmp_path / "keys").write_text(text)
    with pytest.raises(InputError, match=message):
        read_yaml(tmp_path / "keys")
