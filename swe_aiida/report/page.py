"""Fills the template. It escapes every text, so nothing that a user wrote becomes markup."""

from collections.abc import Sequence
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from .. import __version__
from ..measured import Measurement
from ..solver import Result
from .article import result_article


def result_report(
    result: Result, title: str = "Result", measured: Sequence[Measurement] = ()
) -> str:
    return _render(article=result_article(result, title, measured))


def run_report(pk: int, measured: Sequence[Measurement] = ()) -> str:
    """Of a run in any state, in the loaded AiiDA profile."""
    from .runs import run_article

    return _render(article=run_article(pk, measured))


def campaign_report(name: str) -> str:
    """A table and an overlay of the campaign's runs, and then each in full."""
    from .runs import campaign_overview

    return _render(campaign=campaign_overview(name))


def _render(article: Any = None, campaign: Any = None) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("swe_aiida.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("page.html", globals={"zip": zip, "version": __version__})
    return page.render(article=article, campaign=campaign, plotly=get_plotlyjs())
