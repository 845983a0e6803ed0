"""Clicks and types through the dashboard of a real cluster, in headless Chromium.

    python3 tests/browser/dashboard.py CITO

It needs a `chromium` on the PATH, and the packages of requirements.txt beside it.
"""

import contextlib
import csv
import json
import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from playwright.sync_api import Locator, Page, expect, sync_playwright

# It only keeps a broken build from hanging.
PATIENCE_MILLISECONDS = 120_000
HOSTILE_NAME = '=cmd<img src=x onerror="alert(1)">,a.txt'


class Cluster:
    """The folder of a cluster of seven nodes, of which two may be faulty."""

    def __init__(self, binary: Path, home: Path) -> None:
        self.binary = binary
        self.folder = home / "cluster"
        self.log = home / "up.log"
        # Below the range of ports that the kernel hands out.
        ports = f"--base-port={random.randrange(10_000, 19_000)}"
        self.cito("init", str(self.folder), "--nodes=7", "--scheme=exact", "--seed=1", ports)

    def cito(self, *arguments: str) -> bytes:
        return subprocess.check_output([self.binary, *arguments], timeout=120)

    def modes(self) -> list[str]:
        """Each node's mode, as the command line sees it."""
        status = json.loads(self.cito("status", "--json", f"--cluster={self.folder}"))
        return [node["mode"] for node in status["nodes"]]

    @contextlib.contextmanager
    def up(self, *flags: str) -> Iterator[str]:
        """Runs it with a dashboard, and gives that one's address."""
        command = [str(self.binary), "up", str(self.folder), "--json", "--dashboard=0", *flags]
        with (
            self.log.open("ab") as log,
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as process,
        ):
            try:
                assert process.stdout
                started = process.stdout.readline()
                assert started, self.log.read_text()
                self.cito("status", "--wait=60", f"--cluster={self.folder}")
                yield json.loads(started)["dashboard"]
            finally:
                process.terminate()


def node(page: Page, number: int) -> Locator:
    return page.locator(f'[data-node="{number}"]')


def press(page: Page, name: str) -> None:
    page.get_by_role("button", name=name, exact=True).click()


def expect_outcome(page: Page, trial: int, headline: str) -> None:
    expect(page.locator("#subject")).to_contain_text(f"Trial {trial} ")
    expect(page.locator("#headline")).to_have_text(headline)


def tab_to(page: Page, selector: str) -> None:
    for _ in range(60):
        page.keyboard.press("Tab")
        if page.locator(f"{selector}:focus").count():
            return
    raise AssertionError(f"Tab never reaches {selector}")


def a_file_is_dispersed_and_its_name_stays_text(page: Page, cluster: Cluster) -> None:
    expect(page.locator("#nodes-count")).to_contain_text("7 of 7 up")
    content = os.urandom(100_000)
    page.locator("#size").select_option("file")
    page.locator("#file").set_input_files(
        {"name": HOSTILE_NAME, "mimeType": "text/plain", "buffer": content}
    )
    press(page, "Disperse")
    expect_outcome(page, 1, "The block is on the chain")
    expect(page.locator("#subject")).to_contain_text(HOSTILE_NAME)
    expect(page.locator("#votes-count")).to_contain_text("7 of 7 voted, 5 needed")
    expect(page.locator("#votes circle")).to_have_count(7)
    commitment = page.locator("#log code").get_attribute("title") or ""
    assert cluster.cito("get", commitment, f"--cluster={cluster.folder}") == content

    expect(page.locator("#costs")).to_contain_text("the floor")
    with page.expect_download() as download:
        page.get_by_role("link", name="Save CSV").click()
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert {row["name"] for row in rows} == {f"'{HOSTILE_NAME}"}
    assert int(rows[0]["bytes"]) > int(rows[-1]["bytes"]) > len(content), rows


def clicked_nodes_stall_it_beyond_f_and_healing_brings_it_back(
    page: Page, cluster: Cluster
) -> None:
    node(page, 0).click()
    node(page, 5).click(modifiers=["Shift"])
    press(page, "corrupt")
    expect(page.locator("#faulty")).to_have_text("6, over the 2 allowed")
    assert cluster.modes() == ["corrupt"] * 6 + ["honest"]

    press(page, "Retrieve it")
    expect_outcome(page, 1, "The block is stalled")
    expect(node(page, 3)).to_contain_text("caught")
    expect(node(page, 6)).to_contain_text("served")
    stuck = page.locator(".symbols .symbol.s").count()
    expect(page.locator("#evidence")).to_contain_text(f"The stopping set, {stuck} symbols")

    press(page, "Heal all")
    expect(page.locator("#faulty")).to_have_text("0 of 2 allowed")
    press(page, "Retrieve again")
    expect_outcome(page, 1, "The block came back")
    expect(page.locator("#explanation")).to_contain_text("Every byte is as it was sent")


def the_keyboard_alone_cuts_nodes_off_and_starts_an_attack(page: Page, cluster: Cluster) -> None:
    page.reload()
    expect(page.locator("#guide-miscode")).to_be_enabled()
    tab_to(page, "[data-node]")
    for key in ["ArrowRight", "Space", "End", "Space"]:
        page.keyboard.press(key)
    expect(page.locator("#chosen")).to_have_value("1, 6")
    tab_to(page, "#link-cut")
    page.keyboard.press("Enter")
    expect(node(page, 6)).to_have_accessible_name(re.compile("^Node 6 is cut off"))
    expect(page.locator("#faulty")).to_have_text("2 of 2 allowed")

    tab_to(page, "#guide-miscode")
    page.keyboard.press("Enter")
    expect_outcome(page, 2, "The block is proved to be miscoded")
    expect(page.locator("#evidence")).to_contain_text("is violated")
    expect(page.locator("#log li").first).to_contain_text("proved miscoded")
    expect(page.locator("#leaves")).to_contain_text("colluding")
    assert cluster.modes().count("collude") == 2


def the_other_guided_attacks_end_as_they_should(page: Page, _: Cluster) -> None:
    page.locator("#guide-withhold").click()
    expect_outcome(page, 3, "The block came back")
    expect(page.locator("#legend")).to_contain_text("2 withhold")
    page.locator("#guide-hide").click()
    expect_outcome(page, 4, "The block was not committed")

    page.locator("#guide-stall").click()
    expect_outcome(page, 5, "The block is stalled")
    expect(page.locator("#beside")).to_be_visible()
    expect(page.locator("[data-node]")).to_have_count(16)
    press(page, "Back to the cluster")
    expect(page.locator("[data-node]")).to_have_count(7)


def a_mistyped_node_changes_nothing(page: Page, cluster: Cluster) -> None:
    page.locator("#chosen").fill("2-9")
    press(page, "crash")
    expect(page.get_by_role("alert")).to_contain_text("the nodes are 0 to 6")
    assert "crash" not in cluster.modes()


def without_faults_the_page_only_shows(page: Page, _: Cluster) -> None:
    expect(page.locator("#notices")).to_contain_text("not started with --allow-faults")
    expect(page.locator("#log li")).to_have_count(4)
    for control in ["#guide-stall", "#disperse", "#mode-crash", "#entry-1"]:
        expect(page.locator(control)).to_be_disabled()


# The flags of `cito up`, and the cases for it. Each starts from what the last one left.
SUITES: list[tuple[list[str], list[Callable[[Page, Cluster], None]]]] = [
    (
        ["--allow-faults"],
        [
            a_file_is_dispersed_and_its_name_stays_text,
            clicked_nodes_stall_it_beyond_f_and_healing_brings_it_back,
            the_keyboard_alone_cuts_nodes_off_and_starts_an_attack,
            the_other_guided_attacks_end_as_they_should,
            a_mistyped_node_changes_nothing,
        ],
    ),
    ([], [without_faults_the_page_only_shows]),
]


@contextlib.contextmanager
def watched(page: Page, url: str) -> Iterator[None]:
    """Opens the dashboard, and fails if it loads anything from elsewhere or reports an error."""
    requests: list[str] = []
    errors: list[str] = []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error.message))
    # Whatever the content security policy blocks is reported here.
    page.on("console", lambda message: errors.append(message.text))
    response = page.goto(url)
    assert response and "default-src 'none'" in response.headers["content-security-policy"]
    yield
    assert not errors, errors
    assert f"{url}/api/cluster" in requests
    foreign = [request for request in requests if not request.startswith(f"{url}/")]
    assert not foreign, foreign


def main() -> None:
    chromium = shutil.which("chromium")
    if len(sys.argv) != 2 or not chromium:
        sys.exit(__doc__)
    for name in [name for name in os.environ if name.startswith("CITO_")]:
        del os.environ[name]
    expect.set_options(timeout=PATIENCE_MILLISECONDS)
    with tempfile.TemporaryDirectory() as home, sync_playwright() as playwright:
        cluster = Cluster(Path(sys.argv[1]).resolve(), Path(home))
        browser = playwright.chromium.launch(executable_path=chromium)
        for flags, cases in SUITES:
            with cluster.up(*flags) as url, browser.new_page() as page, watched(page, url):
                page.set_default_timeout(PATIENCE_MILLISECONDS)
                for case in cases:
                    print(f"{case.__name__} ... ", end="", flush=True)
                    case(page, cluster)
                    print("ok")
    print(f"browser: {sum(len(cases) for _, cases in SUITES)} passed, 0 failed")


if __name__ == "__main__":
    main()
