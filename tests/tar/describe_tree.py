"""Prints a line for each entry beneath a folder, to compare two by."""

import os
import stat
import zlib


def describe(root, left_out):
    first_names = {}
    paths = [
        os.path.join(folder, name)
        for folder, folders, files in os.walk(os.fsencode(root))
        for name in folders + files
    ]
    for path in sorted(paths):
        status, name = os.lstat(path), path[len(root) :]
        xattrs = sorted(os.listxattr(path, follow_symlinks=False))
        facts = {
            "mode": stat.filemode(status.st_mode),
            "owner": (status.st_uid, status.st_gid),
            "time": status.st_mtime_ns // 10**9,
            "nanoseconds": status.st_mtime_ns % 10**9,
            "device": status.st_rdev,
            "first name": first_names.setdefault(status.st_ino, name),
            "xattrs": [(key, os.getxattr(path, key, follow_symlinks=False)) for key in xattrs],
        }
        if stat.S_ISLNK(status.st_mode):
            facts["target"] = os.readlink(path)
        if stat.S_ISREG(status.st_mode):
            with open(path, "rb") as file:
                facts["content"] = (status.st_size, zlib.crc32(file.read()))
            facts["holes"] = status.st_blocks * 512 < status.st_size // 2
        print(name, ascii({key: facts[key] for key in facts if key not in left_out}))
