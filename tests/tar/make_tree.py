"""Makes `tree`, with everything that both a tar and an archive can hold."""

import errno
import os
import random
import stat
import struct

random.seed(1)
os.mkdir("tree")
os.chdir("tree")


def write(name, content=b"content"):
    with open(name, "wb") as file:
        file.write(content)


def write_sparse(name, size, offsets):
    with open(name, "wb") as file:
        for offset in offsets:
            file.seek(offset)
            file.write(random.randbytes(min(5000, size - offset)))
        file.truncate(size)


def set_xattr(path, name, value):
    try:
        os.setxattr(path, name, value)
    except OSError as error:
        if error.errno != errno.ENOTSUP:
            raise


def acl(*rules):
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *rule) for rule in rules)


write("empty", b"")
write("block", random.randbytes(512))
write("large", random.randbytes(1 << 16) * 110 + b"end")
write("zeros", bytes(100_000))
write("naïve 名\n")
write(b"latin\xe9")
write("n" * 100)
write("é" * 127)
write(b"\xff" * 255)
deep = "/".join(["d" * 60] * 6)
os.makedirs(deep)
write(deep + "/leaf")
os.link(deep + "/leaf", "linked")
os.link("block", "block-again")
os.symlink("/nowhere", "dangling")
os.symlink(b"../\xfe" * 80, "far")
os.mkfifo("fifo")

write_sparse("holes", 20 << 20, range(0, 20 << 20, 400 << 10))
write_sparse(b"ends in data \xe9", (1 << 20) + 7, [1 << 20])
write_sparse("all hole", 1 << 20, [])

write("attributes")
set_xattr("attributes", "user.binary", bytes(range(256)))
set_xattr("attributes", "user.empty", b"")
write("shared")
rules = [(1, 6, -1), (2, 4, 0), (2, 6, 54321), (4, 4, -1), (8, 2, 54322), (16, 6, -1), (32, 0, -1)]
set_xattr("shared", "system.posix_acl_access", acl(*rules))
os.mkdir("inherits")
set_xattr("inherits", "system.posix_acl_default", acl(*rules))
os.chmod("inherits", 0o1750)

if os.geteuid() == 0:
    os.chown("empty", 3_000_000, 4_000_000_000)
    os.chmod("empty", 0o6755)
    try:
        os.mknod("device", stat.S_IFCHR | 0o600, os.makedev(4000, 1_000_000))
    except PermissionError:
        pass

for name, time in [("empty", -86_400 * 10**9), ("zeros", 2**33 * 10**9 + 1), ("dangling", 5)]:
    os.utime(name, ns=(0, time), follow_symlinks=False)
