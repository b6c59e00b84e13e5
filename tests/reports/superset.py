"""A throw-away Superset on loopback."""

import os
import re
import secrets
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

from tests.engines.servers import free_port
from tests.support import need


@contextmanager
def superset_with(bundle, folder):
    """Yields its address and its administrator's password, once it has imported the bundle."""
    need(program := os.environ.get("PYSCORE_SUPERSET"), "Superset", "PYSCORE_SUPERSET is not set")
    password, port, config = secrets.token_hex(8), free_port(), folder / "superset_config.py"
    config.write_text(f"SECRET_KEY = {secrets.token_hex(24)!r}\nRATELIMIT_ENABLED = False\n")
    environment = os.environ | {"SUPERSET_CONFIG_PATH": str(config), "SUPERSET_HOME": str(folder)}
    environment["ADMIN_PASSWORD"] = password
    # Without -I, this file would be imported in the place of Superset.
    script = [Path(program).with_name("python"), "-I", Path(__file__).with_name("superset_server.py")]
    with (folder / "log").open("w") as log:
        command = [*script, bundle, str(port)]
        server = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        try:
            while not _listens(port):
                assert server.poll() is None, (folder / "log").read_text()[-3000:]
                time.sleep(0.3)
            yield f"http://127.0.0.1:{port}", password
        finally:
            server.kill()
            server.wait()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def signed_in(browser, address, password):
    """A page that can reach nothing but that server."""
    page = browser.new_page(viewport={"width": 1500, "height": 3800})
    page.set_default_timeout(180_000)
    # The login page posts its events too, and that answer's cookie can replace the one that signs in.
    page.route(lambda url: not url.startswith(address) or "/superset/log/" in url, lambda route: route.abort())
    page.goto(f"{address}/login/")
    page.fill("#username", "admin")
    page.fill("#password", password)
    page.press("#password", "Enter")
    page.wait_for_url(lambda url: "login" not in url)
    return page


def open_dashboard(page, address, title, charts):
    """Returns once that many charts are drawn or have failed."""
    listed = page.request.get(f"{address}/api/v1/dashboard/").json()["result"]
    (url,) = [each["url"] for each in listed if each["dashboard_title"].endswith(title)]
    page.goto(f"{address}{url}?expand_filters=1")
    page.wait_for_function(
        """wanted => [...document.querySelectorAll('.chart-slice')].filter(
            each => each.querySelector('canvas, table, .header-line, [role=alert], .ant-empty')
        ).length >= wanted""",
        arg=charts,
    )


def charts_of(page):
    """Each chart in reading order: its id, and the cells of its table or its one number."""
    return page.evaluate(
        """() => [...document.querySelectorAll('.chart-slice')].map(chart => ({
            id: Number(chart.dataset.testChartId),
            rows: [...chart.querySelectorAll('tbody tr, .header-line')].map(
                row => [...(row.cells ?? [row])].map(cell => cell.textContent.trim())
            ),
        }))"""
    )


def answers_to(page):
    """A dict that gets, by chart id, the server's latest answer with that chart's data."""
    answers = {}

    def keep(answer):
        if found := re.search(r'chart/data.*"slice_id":(\d+)', unquote(answer.url)):
            answers[int(found[1])] = answer

    page.on("response", keep)
    return answers
