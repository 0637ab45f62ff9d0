import csv
import errno
import io
import os
import sys

import pandas as pd
import pytest

from soqn import InputError
from soqn.files.spreadsheets import csv_of
from soqn.files.writing import check_output_file, write_file, writing

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs links, modes and named pipes")


@pytest.mark.parametrize("mishap", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_write_that_breaks_off_keeps_the_earlier_files(tmp_path, mishap):
    first, second = tmp_path / "first", tmp_path / "second"
    write_file(first, "old")
    with pytest.raises(type(mishap)) as caught, writing(first) as one, writing(second) as other:
        one.write(b"new"), other.write(b"new")
        raise mishap
    assert (list(tmp_path.iterdir()), first.read_text()) == ([first], "old")
    assert getattr(caught.value, "filename", str(second)) == str(second)


@posix_only
def test_links_modes_and_pipes_stay_what_they_are(tmp_path):
    file, link, pipe = tmp_path / "file", tmp_path / "link", tmp_path / "pipe"
    file.touch(0o600), link.symlink_to(file), os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_file(link, "new"), write_file(pipe, "piped")
    assert (link.is_symlink(), file.read_text(), file.stat().st_mode & 0o777) == (True, "new", 0o600)
    assert os.read(reader, 10) == b"piped"
    os.close(reader)


@posix_only
@pytest.mark.parametrize("name", [".", "file/a.csv", "x" * 300, "new/" + "x" * 300, "loop", "astray", "a\0b"])
def test_a_path_that_cannot_be_written_is_refused(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "loop").symlink_to("loop")
    (tmp_path / "astray").symlink_to("file/a.csv")
    with pytest.raises(InputError, match="Can't write"):
        check_output_file(tmp_path / name)
    assert len(list(tmp_path.iterdir())) == 3


def test_no_cell_or_header_of_a_csv_is_a_formula():
    table = pd.DataFrame({"=a": ["@b", " +c", "d\r=e"], "mixed": [-1, "-f", None], "number": [-1.5, 2, 3]})
    rows = list(csv.reader(io.StringIO(csv_of(table.assign(kind=table["=a"].astype("category"))), newline="")))
    assert rows == [
        ["'=a", "mixed", "number", "kind"],
        ["'@b", "-1", "-1.5", "'@b"],
        ["' +c", "'-f", "2.0", "' +c"],
        ["d\n=e", "", "3.0", "d\n=e"],
    ]
