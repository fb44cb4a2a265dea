"""A client for the `structures` endpoint of an OPTIMADE server."""

import re
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import parse_qsl, urljoin, urlsplit

import numpy as np
import requests
from ase import Atoms
from requests.adapters import HTTPAdapter, Retry

from .. import __version__
from ..solver import InputError

# Servers need not send these unless they are asked to.
_FIELDS = (
    "lattice_vectors,dimension_types,nperiodic_dimensions,cartesian_site_positions,"
    "species_at_sites,species,structure_features"
)
_TIMEOUT_SECONDS = 10, 120  # to connect, and to answer
_RETRIES, _BACKOFF_SECONDS = 4, 0.5
_LONGEST_DELAY_SECONDS, _MOST_EMPTY_PAGES = 600, 1000


def endpoint(url: str) -> str:
    """From a server's base URL, with or without the version and `/structures`."""
    base = url.partition("?")[0].rstrip("/").removesuffix("/structures")
    return f"{base}/structures" if re.search(r"/v\d[\d.]*$", base) else f"{base}/v1/structures"


def query(
    url: str, optimade_filter: str | None = None, warn: Callable[[str], Any] = warnings.warn
) -> Iterator[dict[str, Any]]:
    """Every structure that passes the filter, page by page. `url` may have parameters too.

    `warn` gets each of the server's warnings once: it may have ignored a part of the filter.
    """
    try:
        given = dict(parse_qsl(urlsplit(url).query))
    except ValueError as error:
        raise InputError(f"{url}: is no URL: {error}") from None
    parameters = given | {"response_fields": _FIELDS}
    if filters := [f"({text})" for text in (given.get("filter"), optimade_filter) if text]:
        parameters["filter"] = " AND ".join(filters)
    page = endpoint(url)
    seen: set[str] = set()
    told: set[str] = set()
    empty = 0
    with _session() as session:
        while page:
            if page in seen:
                raise InputError(f"{url}: its pages run in a circle, at {page}")
            answer = _get(session, page, {} if seen else parameters)
            seen.add(page)
            yield from answer["data"]
            page, meta = _next_page(page, answer), _mapping(answer.get("meta"))
            for words in _warnings(meta, has_next=bool(page)):
                if words not in told:
                    told.add(words)
                    warn(f"{url}: {words}")
            empty = 0 if answer["data"] else empty + 1
            if empty > _MOST_EMPTY_PAGES:
                raise InputError(f"{url}: it gave {_MOST_EMPTY_PAGES} empty pages in a row")
            if page:
                time.sleep(_delay(url, meta))


def _mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _warnings(meta: dict[str, Any], has_next: bool) -> Iterator[str]:
    for entry in meta["warnings"] if isinstance(meta.get("warnings"), list) else ():
        words = _mapping(entry).get("detail") or _mapping(entry).get("title") or entry
        yield f"the server warns: {' '.join(str(words).split()):.300}"
    if meta.get("more_data_available") is True and not has_next:
        yield "the server has more structures, but names no next page; narrow the filter"


def _delay(url: str, meta: dict[str, Any]) -> float:
    """The seconds that the server asks us to wait before the next request."""
    seconds = meta.get("request_delay")
    if not (isinstance(seconds, int | float) and seconds > 0):
        return 0.0
    if seconds > _LONGEST_DELAY_SECONDS:
        raise InputError(f"{url}: the server asks for {seconds} s between pages; try again later")
    return seconds


def _session() -> requests.Session:
    retry = Retry(
        total=_RETRIES,
        backoff_factor=_BACKOFF_SECONDS,
        status_forcelist=(429, 500, 502, 503, 504),
        raise_on_status=False,
    )
    session = requests.Session()
    session.headers["User-Agent"] = f"swe-aiida/{__version__}"
    for scheme in "http://", "https://":
        session.mount(scheme, HTTPAdapter(max_retries=retry))
    return session


def _get(session: requests.Session, page: str, parameters: dict[str, str]) -> dict[str, Any]:
    try:
        response = session.get(page, params=parameters, timeout=_TIMEOUT_SECONDS)
    except requests.RequestException as error:
        cause = getattr(error.args[0], "reason", error) if error.args else error
        raise InputError(f"{page}: the OPTIMADE server does not answer: {cause}") from None
    try:
        answer = response.json()
    except ValueError:
        answer = None
    answer = answer if isinstance(answer, dict) else {}
    if not response.ok:
        errors = [x for x in answer.get("errors") or () if isinstance(x, dict)]
        cause = " ".join("; ".join(str(x.get("detail")) for x in errors).split())
        raise InputError(
            f"{page}: the server answers {response.status_code}: {cause[:300] or response.reason}"
        )
    data = answer.get("data")
    if not (isinstance(data, list) and all(isinstance(x, dict) and "id" in x for x in data)):
        raise InputError(f"{page}: the answer is no list of OPTIMADE structures")
    return answer


def _next_page(page: str, answer: dict[str, Any]) -> str:
    link = _mapping(answer.get("links")).get("next")
    link = link.get("href") if isinstance(link, dict) else link
    return urljoin(page, str(link)) if link else ""


def to_atoms(attributes: Any) -> Atoms:
    try:
        species = {kind["name"]: kind for kind in attributes["species"]}
        sites = [species[name] for name in attributes["species_at_sites"]]
        features = set(attributes.get("structure_features") or ())
        mixed = any(list(site["concentration"]) != [1] for site in sites)
        if mixed or features & {"disorder", "assemblies"}:
            raise InputError("has partly occupied sites; give an ordered structure")
        if features & {"implicit_atoms", "site_attachments"}:
            raise InputError("has atoms whose positions are not given")
        # A vector that is not periodic may be null.
        cell = np.nan_to_num(np.array(attributes["lattice_vectors"], float).reshape(3, 3))
        symbols = [site["chemical_symbols"][0] for site in sites]
        positions = np.array(attributes["cartesian_site_positions"], float)
        return Atoms(symbols, positions, cell=cell, pbc=_periodic_axes(attributes))
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"lacks its lattice, positions or elements: {error!r}") from None


def _periodic_axes(attributes: dict[str, Any]) -> list[bool]:
    if (axes := attributes.get("dimension_types")) is not None:
        first, second, third = axes
        return [bool(first), bool(second), bool(third)]
    # The count alone does not say which axis is open; for a sheet, the vacuum will.
    count = attributes.get("nperiodic_dimensions")
    return [count not in (0, 1) or axis < count for axis in range(3)]
