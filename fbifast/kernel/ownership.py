"""Whether another user could have put a file in the cache, or could swap it before it is loaded."""

from __future__ import annotations

import grp
import os
import pwd
import stat
from pathlib import Path


def _is_own_group(group: int) -> bool:
    """Many systems give each user a group of the same name, and let that group write by default."""
    try:
        user, entry = pwd.getpwuid(os.geteuid()), grp.getgrgid(group)
    except KeyError:
        return False
    return user.pw_uid != 0 and entry.gr_name == user.pw_name and set(entry.gr_mem) <= {user.pw_name}


def _others_can_write(status: os.stat_result) -> bool:
    return bool(status.st_mode & stat.S_IWOTH or (status.st_mode & stat.S_IWGRP and not _is_own_group(status.st_gid)))


def exposure(path: Path) -> str | None:
    """Why `path` is not this user's alone; `None` if it is, or if it does not exist."""
    try:
        status = path.lstat()
    except OSError:
        return None
    if status.st_uid != os.geteuid():
        return f"{path} belongs to another user"
    if stat.S_ISLNK(status.st_mode):
        return f"{path} is a symbolic link"
    return f"other users can write to {path}" if _others_can_write(status) else None


def folder_exposure(folder: Path) -> str | None:
    """As `exposure`, and also whether another user could rename `folder` or one that holds it."""
    # In a user namespace, the administrator's files show another number than 0.
    trusted = {0, os.geteuid(), os.stat("/").st_uid}
    for parent in folder.parents:
        try:
            status = parent.stat()
        except OSError:
            continue
        if status.st_uid not in trusted:
            return f"{parent} belongs to another user"
        if _others_can_write(status) and not status.st_mode & stat.S_ISVTX:
            return f"other users can write to {parent}"
    return exposure(folder)
