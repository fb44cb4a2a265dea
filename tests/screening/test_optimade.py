"""The OPTIMADE client against the reference server of the `optimade` package, with its examples."""

import contextlib
import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
import requests

from swe_aiida.screening import optimade
from swe_aiida.screening.sources import read_sources
from swe_aiida.solver import InputError
from tests.screening.loopback import free_port, listens, server

pytest.importorskip("optimade")


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(optimade, "_BACKOFF_SECONDS", 0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("optimade"), free_port()
    command = [sys.executable, Path(__file__).with_name("optimade_server.py"), port]
    with server(command, folder / "out", lambda: listens(port), cwd=folder):
        yield f"http://127.0.0.1:{port}"


@contextlib.contextmanager
def stand_in(answer):
    """A server that gives `answer(path)`: a status and a body."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body = answer(self.path)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{http.server_port}"
        finally:
            http.shutdown()


def all_at_once(url, **parameters):
    answer = requests.get(f"{url}/v1/structures", {"page_limit": 100, **parameters}).json()
    return {entry["id"]: entry["attributes"] for entry in answer["data"]}


@pytest.mark.parametrize("ending", ["", "/v1/", "/v1/structures"])
def test_every_page_is_read(url, ending):
    expected, entries = all_at_once(url), read_sources([f"{url}{ending}?page_limit=4"])
    assert len(expected) > 12
    assert sorted(entry.name for entry in entries) == sorted(expected)
    for entry in entries:
        attributes = expected[entry.name]
        if entry.atoms is None:
            assert attributes["structure_features"] or not attributes.get("species")
        else:
            assert sorted(set(entry.atoms.symbols)) == attributes["elements"]
            assert entry.atoms.positions.tolist() == attributes["cartesian_site_positions"]
    assert sum(entry.atoms is not None for entry in entries) > 8


def test_filters_hold_on_every_page(url):
    entries = read_sources([f"{url}?filter=nelements<6&page_limit=2"], "nelements>1")
    expected = all_at_once(url, filter="nelements<6 AND nelements>1")
    assert 2 < len(expected) < len(all_at_once(url))
    assert sorted(entry.name for entry in entries) == sorted(expected)


def test_a_bad_filter_gets_the_servers_words(url):
    with pytest.raises(InputError, match=r"400: .*filter"):
        read_sources([url], "elements HAS")


def test_a_busy_server_is_asked_again(url):
    calls = []

    def two_in_three_fail(path):
        calls.append(path)
        if len(calls) % 3:
            return (429, 503)[len(calls) % 2], ""
        return 200, requests.get(url + path).text.replace(url, flaky)

    with stand_in(two_in_three_fail) as flaky:
        entries = read_sources([f"{flaky}?page_limit=4"])
    assert sorted(entry.name for entry in entries) == sorted(all_at_once(url))
    assert len(calls) >= 12


CIRCLE = json.dumps({"data": [{"id": "1"}], "links": {"next": {"href": "/v1/structures"}}})


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ((503, ""), "answers 503"),
        ((200, "<html>"), "no list of"),
        ((200, '{"data": [{}]}'), "no list of"),
        ((200, CIRCLE), "in a circle"),
    ],
)
def test_a_broken_server_is_an_error(answer, message):
    with stand_in(lambda _: answer) as broken, pytest.raises(InputError, match=message):
        read_sources([broken])


def test_disorder_is_set_aside():
    species = [{"name": "X", "chemical_symbols": ["Mo", "W"], "concentration": [0.5, 0.5]}]
    alloy = {"id": "alloy", "attributes": {"species": species, "species_at_sites": ["X"]}}
    with stand_in(lambda _: (200, json.dumps({"data": [alloy, {"id": "bare"}]}))) as small:
        first, second = read_sources([small])
    assert ("partly occupied" in first.reason, "lacks" in second.reason) == (True, True)
