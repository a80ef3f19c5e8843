import os
import stat

import pytest

from fbifast.errors import FBIWarning
from fbifast.files.atomic import holding, nothing, replacing, replacing_together


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_the_target_changes_only_when_the_block_ends(tmp_path):
    target = tmp_path / "figure.png"
    target.write_text("old")
    with replacing(target) as temporary:
        assert (temporary.parent, temporary.suffix) == (tmp_path, ".png")
        temporary.write_text("new")
        assert target.read_text() == "old"
    assert target.read_text() == "new" and list(tmp_path.iterdir()) == [target]


def test_an_interrupted_write_keeps_the_old_file_and_leaves_nothing_behind(tmp_path):
    target = tmp_path / "file"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(target) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert target.read_text() == "old" and list(tmp_path.iterdir()) == [target]


def test_permissions_are_those_of_an_ordinary_write(tmp_path):
    plain, new, private = tmp_path / "plain", tmp_path / ("n" * 255), tmp_path / "private"
    plain.touch()
    private.touch(0o600)
    for target in (new, private):
        with replacing(target) as temporary:
            temporary.write_text("new")
    assert (mode(new), mode(private)) == (mode(plain), 0o600)


def test_a_link_is_followed_and_a_pipe_is_not_replaced(tmp_path):
    link, pipe = tmp_path / "link", tmp_path / "pipe"
    link.symlink_to(tmp_path / "real")
    with replacing(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink() and (tmp_path / "real").read_text() == "new"
    os.mkfifo(pipe)
    with replacing(pipe) as same:
        assert same == pipe
    assert pipe.is_fifo()


@pytest.mark.parametrize(("name", "kind"), [("missing/file", FileNotFoundError), ("", IsADirectoryError)])
def test_an_error_names_the_target(tmp_path, name, kind):
    with pytest.raises(kind) as error, replacing(tmp_path / name):
        pass
    assert error.value.filename == str(tmp_path / name)


def write(path, text, disposable):
    with replacing(path, disposable=disposable) as temporary:
        temporary.write_text(text)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize("has_links", [True, False])
def test_other_work_is_kept_under_a_free_name(tmp_path, monkeypatch, has_links):
    def refuse(*paths):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    (tmp_path / "main.c").write_text("mine")
    (tmp_path / "main.c.bak").write_text("older")
    with pytest.warns(FBIWarning, match=r"main\.c .*kept as .*main\.c\.bak2"):
        write(tmp_path / "main.c", "generated 1", holding(b"generated"))
    write(tmp_path / "main.c", "generated 2", holding(b"generated"))
    assert contents(tmp_path) == {"main.c": "generated 2", "main.c.bak": "older", "main.c.bak2": "mine"}


def test_nothing_is_kept_of_an_empty_or_identical_file(tmp_path):
    (tmp_path / "file").touch()
    for _ in range(2):
        write(tmp_path / "file", "same", nothing)
    assert contents(tmp_path) == {"file": "same"}


def test_a_file_that_defeats_the_test_is_kept_even_under_the_longest_name(tmp_path):
    (target := tmp_path / ("θ" * 127)).write_text("mine")
    with pytest.warns(FBIWarning):
        write(target, "new", lambda old: 1 / 0)
    assert sorted(contents(tmp_path).values()) == ["mine", "new"]


def test_a_pair_is_whole_even_if_the_warning_is_an_error(tmp_path):
    paths = [tmp_path / "a.c", tmp_path / "a.h"]
    for path in paths:
        path.write_text("mine")
    with pytest.raises(FBIWarning), replacing_together(paths, disposable=nothing) as temporaries:
        for temporary in temporaries:
            temporary.write_text("new")
    assert contents(tmp_path) == {"a.c": "new", "a.h": "new", "a.c.bak": "mine", "a.h.bak": "mine"}
