import os
import stat

import pytest

from fbifast.files.atomic import replacing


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
