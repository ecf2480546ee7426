"""Each folder includes only its own headers and those below it in docs/architecture.md."""

import re

from harness.processes import CHECKOUT


def ranks(heading):
    """A table's folders, from 0 for its first row downward."""
    page = (CHECKOUT / "docs/architecture.md").read_text()
    table = page.split(f"| {heading} |")[1].split("\n\n")[0]
    return {folder.rstrip("/"): rank for rank, row in enumerate(table.splitlines()[2:])
            for folder in re.findall(r"`(.*?)`", row.split("|")[1])}


def includes(top):
    """Pairs of a file and a header that it includes, as paths from the top of the checkout."""
    for file in (CHECKOUT / top).rglob("*.[ch]"):
        for name in re.findall(r'^#include "(.*)"', file.read_text(), re.M):
            for root in ("src", "hints"):
                if (CHECKOUT / root / name).exists():
                    yield file.relative_to(CHECKOUT).as_posix(), f"{root}/{name}"


def assert_downward(pairs, rank_of, folder_of):
    """Folders that share a row do not include each other either."""
    pairs = list(pairs)
    assert len(pairs) > 100
    assert {folder_of(file) for file, _ in pairs} <= set(rank_of), "a folder is not in the table"
    assert [(file, header) for file, header in pairs if folder_of(file) != folder_of(header)
            and rank_of[folder_of(header)] <= rank_of[folder_of(file)]] == []


def test_folders_depend_downward():
    assert_downward([*includes("src"), *includes("hints")], ranks("folder"),
                    lambda path: re.match(r"hints|src/\w+", path)[0])


def test_the_engine_s_folders_depend_downward():
    def folder_of(path):
        return path.split("/")[2] if path.count("/") > 2 else "*.c"

    # The headers at the top declare the engine's interface, whose types all of it uses.
    pairs = [(file, header) for file, header in includes("src/engine")
             if re.match(r"src/engine/\w+/", header)]
    assert_downward(pairs, ranks("within `src/engine`"), folder_of)
