"""Who may use a pool after `compact` or `backup --force` has replaced its file."""

import errno
import itertools
import os
import random
import shutil
import struct
import subprocess
from pathlib import Path
from typing import NamedTuple

from scripts import BUILD, ScriptTest

ACCESS, DEFAULT = "system.posix_acl_access", "system.posix_acl_default"
OWNER, USER, OWNING_GROUP, GROUP, MASK, OTHERS = 1, 2, 4, 8, 16, 32
NO_ID = 0xFFFFFFFF
COMMANDS = (("compact", "pool"), ("backup", "source", "pool", "--force"))


class Person(NamedTuple):
    user: int
    groups: tuple[int, ...]


def acl(owner: int, group: int, mask: int, others: int, *named: tuple[int, int, int]) -> bytes:
    """Each of `named` is a tag, an id and rights."""
    entries = [(OWNER, NO_ID, owner), (OWNING_GROUP, NO_ID, group), (MASK, NO_ID, mask), (OTHERS, NO_ID, others)]
    packed = (struct.pack("<HHI", tag, rights, who) for tag, who, rights in sorted([*entries, *named]))
    return struct.pack("<I", 2) + b"".join(packed)


class AccessTest(ScriptTest):
    def setUp(self) -> None:
        super().setUp()
        self.pool = self.scratch / "pool"
        self.modstore = shutil.copy(BUILD / "bin/modstore", self.scratch)  # Where every user can run it.
        for name in ("pool", "source"):
            self.output_of(self.modstore, "put", name, "m", "k", "v")

    def set_attribute(self, path: Path, name: str, value: bytes) -> None:
        try:
            os.setxattr(path, name, value)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EPERM, errno.EINVAL):
                raise
            self.skipTest(f"{name} cannot be set here")

    def metadata(self) -> tuple[int, int, int, dict[str, bytes]]:
        status = self.pool.stat()
        attributes = {name: os.getxattr(self.pool, name) for name in os.listxattr(self.pool)}
        return status.st_uid, status.st_gid, status.st_mode, attributes

    def check_that_all_is_kept(self) -> None:
        for command in COMMANDS:
            before, inode = self.metadata(), self.pool.stat().st_ino
            self.output_of(self.modstore, *command)
            self.assertNotEqual(self.pool.stat().st_ino, inode)
            self.assertEqual(self.metadata(), before, command)


class SameOwner(AccessTest):
    def test_the_acl_and_attributes_are_kept(self) -> None:
        self.set_attribute(self.pool, ACCESS, acl(6, 0, 6, 0, (USER, 12345, 6)))
        self.set_attribute(self.pool, "user.origin", b"a\0b")
        self.set_attribute(self.pool, "user.empty", b"")
        self.check_that_all_is_kept()

    def test_the_directorys_default_acl_adds_nobody(self) -> None:
        self.pool.chmod(0o660)
        self.set_attribute(self.scratch, DEFAULT, acl(7, 7, 7, 7, (USER, 12345, 7)))
        self.check_that_all_is_kept()


class OtherUsers(AccessTest):
    OLD_USER, NEW_USER, THIRD_USER = 61001, 61002, 61003
    OLD_GROUP, NEW_GROUP, THIRD_GROUP, NO_GROUP = 62001, 62002, 62003, 62004

    def setUp(self) -> None:
        super().setUp()
        self.scratch.chmod(0o777)
        (self.scratch / "source").chmod(0o644)
        try:
            os.chown(self.pool, self.OLD_USER, self.OLD_GROUP)
        except OSError:
            self.skipTest("only root can act as other users")

    def run_as(self, person: Person, *command: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            (self.modstore, *command),
            cwd=self.scratch,
            user=person.user,
            group=person.groups[0],
            extra_groups=person.groups,
            capture_output=True,
            encoding="utf-8",
            check=False,
        )

    def rights_of(self, person: Person) -> tuple[bool, ...]:
        """As the kernel judges them."""
        own_groups, own_group = os.getgroups(), os.getegid()
        os.setgroups(person.groups)
        os.setegid(self.NO_GROUP)
        os.seteuid(person.user)
        try:
            return tuple(os.access(self.pool, right, effective_ids=True) for right in (os.R_OK, os.W_OK))
        finally:
            os.seteuid(0)
            os.setegid(own_group)
            os.setgroups(own_groups)

    def everyones_rights(self) -> dict[Person, tuple[bool, ...]]:
        groups = (self.OLD_GROUP, self.NEW_GROUP, self.THIRD_GROUP)
        memberships = [chosen for count in range(4) for chosen in itertools.combinations(groups, count)]
        people = [Person(user, chosen) for user in (self.OLD_USER, self.THIRD_USER, 61004) for chosen in memberships]
        return {person: self.rights_of(person) for person in people}

    def test_root_keeps_owner_group_and_trusted_attributes(self) -> None:
        self.pool.chmod(0o2770)
        self.set_attribute(self.pool, "trusted.note", b"kept")
        self.check_that_all_is_kept()

    def test_an_attribute_that_cannot_be_set_leaves_the_old_file(self) -> None:
        self.set_attribute(self.pool, "security.label", b"secret")
        before = self.pool.stat().st_ino, self.metadata(), sorted(self.scratch.iterdir())
        for command in COMMANDS:
            result = self.run_as(Person(self.OLD_USER, (self.OLD_GROUP,)), *command)
            self.assertNotEqual(result.returncode, 0)
            self.assertIn("security.label", result.stderr)
            self.assertEqual((self.pool.stat().st_ino, self.metadata(), sorted(self.scratch.iterdir())), before)

    def test_rights_stay_the_same_when_owner_or_group_cannot(self) -> None:
        chance = random.Random(int(os.environ.get("MODSTORE_SEED", "1"), 0))
        nameable = [(USER, self.NEW_USER), (USER, self.THIRD_USER), (USER, self.OLD_USER)]
        nameable += [(GROUP, self.OLD_GROUP), (GROUP, self.NEW_GROUP), (GROUP, self.THIRD_GROUP)]
        replaced = 0
        for _ in range(200):
            os.chown(self.pool, self.OLD_USER, self.OLD_GROUP)
            owner, group, mask, others = (chance.choice((0, 4, 6, 6)) for _ in range(4))
            named = [(tag, who, chance.choice((0, 4, 6))) for tag, who in nameable if chance.random() < 0.3]
            self.set_attribute(self.pool, ACCESS, acl(owner, group, mask, others, *named))
            if not named:
                os.removexattr(self.pool, ACCESS)
            groups = chance.choice(((self.NEW_GROUP,), (self.NEW_GROUP, self.OLD_GROUP)))
            actor = Person(chance.choice((self.OLD_USER, self.NEW_USER)), groups)
            if not all(self.rights_of(actor)):
                continue

            before, old = self.everyones_rights(), self.metadata()
            result = self.run_as(actor, *chance.choice(COMMANDS))
            self.assertEqual(self.everyones_rights(), before, (actor, old))
            self.assertTrue(all(self.rights_of(actor)))
            if result.returncode == 0:
                replaced += 1
            else:
                self.assertIn("the file's group", result.stderr)
                self.assertTrue(others, "only rights for others can make a change of group impossible")
                self.assertEqual(self.metadata(), old)
        self.assertGreater(replaced, 30)
