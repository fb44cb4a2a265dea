"""The OPTIMADE client against the reference server of the `optimade` package, with its examples."""

import contextlib
import json
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
import requests

from swe_aiida.campaigns import intake, optimade
from swe_aiida.campaigns.sources import read_sources
from swe_aiida.solver import InputError
from tests.campaigns.loopback import free_port, listens, server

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


def resource(name, lattice, **more):
    attributes = {
        "species": [{"name": x, "chemical_symbols": [x], "concentration": [1]} for x in "BN"],
        "species_at_sites": ["B", "N"],
        "cartesian_site_positions": [[0, 0, 0], [0, 1.44569, 0]],
        "lattice_vectors": lattice,
    }
    return {"id": name, "attributes": attributes | more}


def test_the_server_says_what_is_periodic(codes):
    def plane(a):
        return [[a, 0, 0], [-a / 2, a * 0.75**0.5, 0]]

    data = [
        resource("thin", [*plane(2.504), [0, 0, 3.3]], dimension_types=[1, 1, 0]),
        resource("null", [[None] * 3, *plane(2.6)], dimension_types=[0, 1, 1]),
        resource("bulk", [*plane(2.504), [0, 0, 3.3]], dimension_types=[1, 1, 1]),
        resource("molecule", [*plane(4), [0, 0, 4]], dimension_types=[0, 0, 0]),
    ]
    asked = []
    with stand_in(lambda path: asked.append(path) or (200, json.dumps({"data": data}))) as small:
        found = intake.take_in(read_sources([small]))
    assert "dimension_types" in asked[0]
    assert [sum(candidate.structure.pbc) for candidate in found.candidates] == [2, 2, 3]
    assert [(e.name, "is a molecule" in e.reason) for e in found.set_aside] == [("molecule", True)]


def test_an_empty_page_is_not_the_last_and_the_server_is_heeded():
    times, warned = [], []
    meta = {"request_delay": 0.2, "warnings": [{"detail": "_x_gap is unknown, and ignored"}]}

    def answer(_):
        times.append(time.monotonic())
        data = [[{"id": "first"}], [], [{"id": "last"}]][len(times) - 1]
        links = {"next": f"?page={len(times)}" if len(times) < 3 else None}
        return 200, json.dumps({"data": data, "links": links, "meta": meta})

    with stand_in(answer) as slow:
        entries = read_sources([slow], warn=warned.append)
    assert [entry.name for entry in entries] == ["first", "last"]
    assert min(times[1] - times[0], times[2] - times[1]) >= 0.2
    assert warned == [f"{slow}: the server warns: _x_gap is unknown, and ignored"]


def test_a_list_that_is_cut_short_draws_a_warning():
    body = json.dumps({"data": [{"id": "1"}], "meta": {"more_data_available": True}})
    with stand_in(lambda _: (200, body)) as short, pytest.warns(match="names no next page"):
        read_sources([short])
