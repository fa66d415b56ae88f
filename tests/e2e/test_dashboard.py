"""The demo and the dashboard, in headless Chromium and under a real Prometheus."""
import itertools
import json
import os
import re
import shutil
import socket
import subprocess
import types
import urllib.parse

import pytest
import yaml
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

from harness import BINARY, PEERS, ROOT, free_port, wait_for
from harness.peers import Program
from harness.proxy import FAST_CHECKS, pool, write_yaml
from harness.wire import fetch

MARKUP = '<img src=x onerror="document.title=1">'


@pytest.fixture
def demo(own):
    taken = own(socket.create_server(("127.0.0.1", free_port()))).getsockname()[1]
    with subprocess.Popen([BINARY, "demo", "--port", str(taken), "--admin-port", str(free_port())], stdout=subprocess.PIPE, text=True) as process:
        advice = "".join(itertools.takewhile(lambda line: "Ctrl-C" not in line, process.stdout))
        yield types.SimpleNamespace(advice=advice, admin_port=int(re.search(r"Dashboard: http://127.0.0.1:(\d+)", advice)[1]))
        process.terminate()
    assert process.returncode == 0


class Page:
    def __init__(self, folder):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        options.accept_insecure_certs = True
        for flag in ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking", "disable-component-update",
                     "disable-sync", "disable-dev-shm-usage", "window-size=1280,1000", f"user-data-dir={folder}/profile",
                     "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", *["no-sandbox"] * (os.geteuid() == 0)]:
            options.add_argument(f"--{flag}")
        self.browser = webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)

    def open(self, server, view=""):
        self.browser.get(f"http://127.0.0.1:{server.admin_port}/{view}")

    def __getitem__(self, selector):
        return wait_for(lambda: self.browser.find_elements("css selector", selector))[0]

    def wait_text(self, selector, pattern):
        script = "return document.querySelector(arguments[0])?.innerText ?? ''"
        return wait_for(lambda: re.search(pattern, self.browser.execute_script(script, selector)), 40)

    def health(self):
        return self["body"].get_attribute("data-health")

    def bands(self):
        """The old and the new owner of each band of moving keys in the picture."""
        titles = self.browser.execute_script("return [...document.querySelectorAll('#flows .moves')].map((band) => band.textContent)")
        return [re.match("(.*) → (.*):", title).groups() for title in titles]

    def stop(self):
        self.browser.quit()


@pytest.fixture
def page(own, tmp_path):
    if not os.environ.get("CI") and not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("Chromium and its driver are not installed")
    return own(Page(tmp_path))


@pytest.mark.engine_neutral
def test_the_demos_advice_works_though_its_port_was_taken(demo):
    outputs = [subprocess.check_output(f"{line} -fsS", shell=True, text=True) for line in re.findall("curl .*", demo.advice)]
    assert "X-Cache: MISS" in outputs[0] and "X-Cache: HIT" in outputs[1] and len(outputs) == 6
    assert f"X-Backend: {json.loads(outputs[2])['backend']}" in outputs[0]


@pytest.mark.engine_neutral
def test_a_tour_of_the_demo(demo, page):
    def api(path):
        return fetch(demo.admin_port, "/api/v1/" + path).json()

    page.open(demo)
    page.wait_text("#headline", "All is well")
    page.wait_text("#hit-rate", r"[1-9]\d\.\d%")
    page.wait_text("#listeners", r"demo[\s\S]+[1-9][\d.K]*/s[\s\S]+ ms")
    page["#pools a"].click()
    page.wait_text("#summary", "ring, 5 of 5")
    page["#key"].send_keys("/item/42")
    order = api("pools/cache/locate?key=/item/42")["order"]
    page.wait_text("#order", r"\D+".join(order))
    page["#url"].send_keys("/item/42", Keys.ENTER)
    page.wait_text("#steps", rf"Pool\s+cache\s+Key\s+/item/42\s+Backend\s+{order[0]}")
    assert page["#why"].text.splitlines() == api("explain?url=/item/42")["why"]

    before = api("pools/cache")
    page["#subject"].send_keys("cache-2", Keys.ENTER)
    page.wait_text("#outcome", f"^{before['backends'][1]['share']:.1%} of keys would move")
    page.wait_text("#flows-title", "If cache-2 went down")
    assert sorted(page.bands()) == [("cache-2", f"cache-{i}") for i in (1, 3, 4, 5)]
    assert api("pools/cache")["fingerprint"] == before["fingerprint"]
    for change, name, outcome in [("add", "new", "ask for 16.7%"), ("add", "cache-1", "duplicate"), ("remove", "cache-1", "ask for 20.0%"),
                                  ("weight", "cache-1", "^0.0% of keys")]:
        Select(page["#change"]).select_by_value(change)
        page["#subject"].clear()
        page["#subject"].send_keys(name, Keys.ENTER)
        page.wait_text("#outcome", outcome)

    page["#resize"].click()
    page.wait_text("#moves", r"\d% of keys are (being warmed|changing hands)")
    for backend, answer in [("cache-2", "dismiss"), ("cache-1", "accept")]:
        page[f"[aria-label='Drain {backend}']"].send_keys(Keys.ENTER)
        getattr(page.browser.switch_to.alert, answer)()
    page.wait_text("#backends tr", r"\bdrain(ed|ing)\b")
    assert page["#backends"].text.count("drain") == 1
    assert page.browser.switch_to.active_element.text == "Enable"
    page["[value='stop/cache-3']"].click()
    page.wait_text("#events", "cache-3 (down|ejected)")
    assert page["#ring"].is_displayed()
    Select(page["#algorithm"]).select_by_value("maglev")
    wait_for(lambda: not page["#ring"].is_displayed())


@pytest.mark.engine_neutral
def test_a_page_opened_in_an_outage_shows_it_and_says_when_it_loses_the_proxy(ringway, backends, page):
    servers = backends(3)
    proxy = ringway(pool([server.entry(zone=f"zone-{i}") for i, server in enumerate(servers)], health_check=FAST_CHECKS))
    servers[0].stop()
    page.open(proxy, "#/pool/p")
    page.wait_text("#verdict", r"Pool p has lost 1 of its 3 backends\s+b0 \(health check: Connection refused\)")
    page.wait_text("#backends tr", r"zone-0\s+down\s+health check: Connection refused")
    page.wait_text("#zones", "zone-0 0 of 1 up")
    page.wait_text("#outcome", r"3\d\.\d% of keys are away from their owners")
    page.wait_text("#hot-keys", "detection is off")
    assert sorted(page.bands()) == [("b0", "b1"), ("b0", "b2")] and page.health() == "warning"

    page.browser.get("about:blank")
    for server in servers:
        server.stop()
    assert all(proxy.get(key="k").status >= 500 for _ in range(30))
    wait_for(lambda: sum(proxy.api("overview")["pools"]["shown"][0]["history"]["failures"]) == 30)
    page.open(proxy)
    page.wait_text("#verdict", r"Pool p has no backend in service[\s\S]+Pool p fails 100% of its requests")
    page.wait_text("#listeners", r"100\.0%\s+30 in all")
    assert page.health() == "critical" and page.browser.title.startswith("Pool p has no backend")

    proxy.stop()
    page.wait_text("#verdict", r"lost the proxy[\s\S]+below is from \d")
    assert page.health() == "unknown"
    for server in servers:
        server.start()
    proxy.start()
    page.wait_text("#headline", "All is well")


@pytest.mark.engine_neutral
def test_a_thousand_backends_markup_a_token_and_a_narrow_screen(ringway, page, tmp_path):
    (tmp_path / "token").write_text("s3cret")
    members = [{"name": name, "address": "127.0.0.1:1", "zone": MARKUP} for name in [MARKUP, *map(str, range(998))]]
    proxy = ringway(pool([*members, {"name": "last", "address": "127.0.0.1:1", "down": True}], algorithm="ring", vnodes=10),
                    listener={"name": MARKUP}, start=False)
    proxy.config["admin"]["token_file"] = "token"
    proxy.start()

    def fits_and_has_no_markup():
        return page.browser.execute_script("return document.images.length === 0 && document.documentElement.scrollWidth <= innerWidth")

    page.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {"width": 360, "height": 800, "deviceScaleFactor": 1, "mobile": False})
    page.open(proxy)
    wait_for(page["#token"].is_displayed)
    page["#token"].send_keys("s3cre", Keys.ENTER)
    page.wait_text("#detail", "does not accept that token")
    page["#token"].send_keys("t", Keys.ENTER)
    page.wait_text("#listeners", re.escape(MARKUP))
    page.wait_text("#pools", "999 of 1,000 backends in service")
    assert fits_and_has_no_markup()

    page["#pools a"].click()
    page.wait_text("#more", "900 more")
    page.wait_text("#backends tr", r"^last[\s\S]+by the configuration")
    assert page.browser.execute_script("return document.querySelectorAll('#zones i').length") == 1000
    page["#filter"].send_keys("onerror")
    page["#subject"].send_keys(MARKUP, Keys.ENTER)
    page["#url"].send_keys("/")
    page["#explain-form summary"].click()
    page["#headers"].send_keys(f"X-Key: {MARKUP}")
    page["#url"].send_keys(Keys.ENTER)
    for selector in ("#backends", "#zones", "#flows", "#flows-title", "#steps"):
        page.wait_text(selector, re.escape(MARKUP))
    assert fits_and_has_no_markup()


def test_chromium_speaks_http2_and_websocket_on_one_listener(ringway, backends, authority, page):
    [server] = backends(1, lambda call: call.reply(body=b"<p>hello"))
    proxy = ringway(pool([server]), listener={"tls": {"certificates": [authority.localhost]}})
    page.browser.get(f"https://127.0.0.1:{proxy.port}/")
    assert page.browser.execute_script("new WebSocket(`wss://${location.host}`); return performance.getEntries()[0].nextHopProtocol") == "h2"
    assert page["p"].text == "hello" and wait_for(lambda: any(request.get("Upgrade") == "websocket" for request in server.requests))


def test_prometheus_has_every_metric_that_the_shipped_queries_name(demo, ringway, authority, own, tmp_path):
    listed = {"file": str(write_yaml(tmp_path / "backends.yaml", ["127.0.0.1:1"]))}
    with_tls, port = ringway(pool([listed, "localhost:2"]), listener={"tls": {"certificates": [authority.localhost]}}), free_port()
    settings = yaml.safe_load((ROOT / "conf/prometheus/prometheus.yml").read_text())
    settings.update({"global": {"scrape_interval": "500ms"}, "rule_files": [str(ROOT / "conf/prometheus/alerts.yml")]})
    settings["scrape_configs"][0]["static_configs"][0]["targets"] = [f"127.0.0.1:{server.admin_port}" for server in (demo, with_tls)]
    own(Program([PEERS / "bin/prometheus", f"--config.file={write_yaml(tmp_path / 'p.yml', settings)}", f"--storage.tsdb.path={tmp_path}/data",
                 f"--web.listen-address=127.0.0.1:{port}"], port, stderr=subprocess.DEVNULL))

    def query(text):
        response = fetch(port, "/api/v1/query?query=" + urllib.parse.quote(text))
        return response.status == 200 and response.json()["data"]["result"]

    for panel in json.loads((ROOT / "conf/grafana/ringway.json").read_text())["panels"]:
        wait_for(lambda: query(panel["targets"][0]["expr"].replace("$pool", "cache").replace("$__rate_interval", "1m")), 40)
    for name in set(re.findall(r"ringway_\w+", (ROOT / "conf/prometheus/alerts.yml").read_text())):
        wait_for(lambda: query(name))
