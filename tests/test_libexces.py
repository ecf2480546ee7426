"""libexces, as a program meets it: installed, and found with pkg-config."""

import errno
import re

import pytest

from harness.hints import listing, plant
from harness.processes import BUILD, run

PROGRAM = r"""
#include <exces.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

int main(void)
{
    const struct exces_cluster clusters[] = {{0, 4096, 0.75, 1, {1}}, {8192, 1, 0.25, 0, {0}}};
    const struct exces_hint random = {EXCES_RANDOM, 1500, 60000, 0, clusters, 2};
    const struct exces_hint loop = {.pattern = EXCES_LOOP};
    const struct exces_hint create = {.pattern = EXCES_CREATE, .bytes = 99};
    const struct exces_hint backwards = {EXCES_LOOP, 2, 1, 0, NULL, 0};
    int db = open("d/db", O_RDONLY);
    int gone = open("gone", O_RDONLY);

    rename("d", "e");
    rename("e/db", "e/index");
    unlink("gone");
    printf("%d ", exces_hint_fd(db, &random));
    printf("%d ", exces_hint_path("e/\"new\" \xff", &create));
    printf("%d ", exces_hint_path("film", &loop));
    printf("%d ", exces_unhint_path("film"));
    printf("%d ", exces_unhint_fd(open("film", O_RDONLY)));
    printf("%d ", exces_hint_fd(gone, &loop));
    printf("%d ", exces_hint_path("missing", &loop));
    printf("%d ", exces_hint_path("film", &backwards));
    printf("%d ", exces_hint_path("film", NULL));
    printf("%d ", exces_hint_path("/dev/null", &loop));
    printf("%d ", exces_hint_fd(-1, &loop));
    return 0;
}
"""
FAILURES = [errno.ENOENT, errno.ENOENT, errno.EINVAL, errno.EINVAL, errno.ENOTSUP, errno.EBADF]


@pytest.mark.time_limit(300)
def test_a_program_gives_hints_through_the_installed_library(rig):
    prefix, source = rig.path / "prefix", rig.path / "program.c"
    run("make", "install-libLTLIBRARIES", "install-includeHEADERS", "install-data-hook",
        f"prefix={prefix}", cwd=BUILD)
    env = {"PKG_CONFIG_PATH": f"{prefix}/lib/pkgconfig", "LD_LIBRARY_PATH": f"{prefix}/lib"}
    for library, scope in [("libexces.so", "--dynamic"), ("libexces.a", "--extern-only")]:
        symbols = run("nm", "--defined-only", scope, prefix / "lib" / library).stdout
        assert re.findall(r" \w (\w+)", symbols) == [
            "exces_hint_fd", "exces_hint_path", "exces_unhint_fd", "exces_unhint_path"]

    source.write_text(PROGRAM)
    sanitizers = re.findall(r"^CHECK_CFLAGS = .*(-fsanitize=\S+)",
                            (BUILD / "Makefile").read_text(), re.MULTILINE)
    mount = rig.mount()
    for linkage in ("-Wl,-Bdynamic", "-Wl,-Bstatic"):
        flags = run("pkg-config", "--cflags", "--libs", "exces", env=env).stdout.split()
        run("cc", "-Wall", "-Wextra", "-Werror", *sanitizers, source, "-o", rig.path / "program",
            linkage, *flags, "-Wl,-Bdynamic")
        top = mount.path / linkage[-6:]
        plant(top, "d/db", "film", "gone")
        codes = run(rig.path / "program", cwd=top, env=env).stdout.split()
        assert [-int(code) for code in codes] == [0] * 5 + FAILURES
        assert listing(mount, top)["hints"] == [
            {"path": f'{top.name}/e/"new" %FF', "pattern": "create", "uid": 0, "bytes": 99},
            {"path": f"{top.name}/e/index", "pattern": "random", "uid": 0, "first_seconds": 1.5,
             "last_seconds": 60, "clusters": [
                 {"offset": 0, "length": 4096, "probability": 0.75, "followers": [1]},
                 {"offset": 8192, "length": 1, "probability": 0.25}]}]
