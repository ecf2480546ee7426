"""exces report. `make check-browser` looks at the page in Chromium."""

import html.parser
import re
import time

from harness.files import KIB, fill
from harness.history import history_file, history_image, spell
from harness.names import HOSTILE, HOSTILE_SHOWN, printable
from harness.processes import run

TAGS = set("html head meta title style body h1 h2 h3 p div b span bdi code table tr th td "
           "svg rect circle line text".split())
MARKUP = "<img src=x onerror=alert(1)><!--"
DAY = 86400


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.elements = []
        self.text = ""
        self.feed(printable(source))
        assert {tag for tag, _ in self.elements} <= TAGS
        assert not [name for _, attributes in self.elements for name in attributes
                    if re.match("on|src|href", name)]
        assert not re.search(r"nan|inf|url\(|@import", re.sub(r"exces-test-\w+", "", source))

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data + "|"

    def shapes(self, tag, kind):
        return [attributes for found, attributes in self.elements
                if (found, attributes.get("class")) == (tag, kind)]


def test_names_stay_text_and_the_disk_stays_asleep(rig):
    source = rig.directory(rig.disk.path / HOSTILE)
    fill(source / MARKUP, 1, KIB)
    (source / HOSTILE).write_text("data")
    mount = rig.mount(source=source, at=rig.directory(MARKUP))
    mount.settle()
    assert "No spin-up is on record" in Page(mount.exces("report", mount.path).stdout).text
    for name in (HOSTILE, f"{MARKUP}/0"):
        run("cat", mount.path / name)
        mount.sleep()
    output = rig.path / "page.html"
    with rig.asleep(mount):
        assert not mount.exces("report", "--output", output, mount.path).stdout
    page = Page(output.read_text(encoding="utf-8"))
    assert output.stat().st_mode & 0o777 == 0o600
    assert f"|EXCES: {mount.path}|" in page.text
    assert f"|{rig.disk.path}/{HOSTILE_SHOWN}|" in page.text
    assert f"|a read: {mount.path}/{HOSTILE_SHOWN}|" in page.text
    assert f"|a read: {mount.path}/{MARKUP}/0|" in page.text
    assert "|data miss|2|" in page.text and "|2 spin-ups by cat: data miss" in page.text
    assert (len(page.shapes("rect", "awake")), len(page.shapes("circle", "read"))) == (3, 2)
    assert "modelled" in page.text

    for path, reason in ((rig.path / "missing" / HOSTILE, "No such"), ("/dev/full", "No space")):
        assert reason in printable(
            mount.exces("report", "--output", path, mount.path, status=1).stderr)


def test_a_long_history_has_a_row_for_each_day(rig):
    mount = rig.mount()
    mount.unmount()
    first = (int(time.time()) // DAY - 40) * DAY
    causes = ["data_miss", "outside", "data_miss", "of a later release"]
    history_file(rig.state).write_bytes(history_image(
        (spell(first + index * DAY // 4, DAY // 8, DAY // 8, causes[index % 4])
         for index in range(160)), idle_periods=[5, *[0] * 12, 160, 0, 0, 0, 1]))
    mount.start()
    page = Page(mount.exces("report", mount.path, env={"TZ": "UTC"}).stdout)
    rows = [row for row in page.shapes("rect", "unknown") if row["height"] == "20"]
    assert len(rows) == 14
    left, width = float(rows[0]["x"]), float(rows[0]["width"])
    spans = [(float(span["x"]), float(span["width"])) for span in page.shapes("rect", "awake")
             if span["y"] == rows[0]["y"]]
    assert [(round((x - left) / width * 24), round(length / width * 24)) for x, length in spans] \
        == [(0, 3), (6, 3), (12, 3), (18, 3)]
    assert "|data miss|80|other|40|I/O from outside the mount|40|" in page.text
    assert "|166 periods" in page.text and "|break-even 50.9 s|" in page.text
    assert "|160 from 2 h 16 min to 4 h 33 min|" in page.text
    assert len(page.shapes("rect", "short")) == 1 and "the 60 before these" in page.text
