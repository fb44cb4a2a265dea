"""What AiiDA adds to a page: a run's story and provenance, and a campaign's table."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ..measured import Measurement
from ..plots.overlay import overlay_panels
from ..queries import CAMPAIGN_PREFIX, describe_run, find_runs, provenance
from ..queries.cells import run_columns, run_name
from ..queries.listing import load_campaign
from ..queries.origin import origin_of
from ..solver import InputError
from . import spectra
from .article import Article, data_url, result_article
from .graph import provenance_svg
from .methods import write_methods


def run_article(pk: int, measured: Sequence[Measurement] = (), brief: bool = False) -> Article:
    node, story = provenance.load_run(pk), describe_run(pk)
    run, model, result = story.run, provenance.model_of(node), provenance.result_of(node)
    if measured and not result:
        raise InputError(f"run {pk} has no spectra to draw {measured[0].name} over")
    title = run_name(run)
    article = result_article(result, title, measured, brief) if result else Article(title=title)
    article.anchor = f"run-{pk}"
    states = [run.state.upper()] * (run.state != "finished")
    article.caveats = list(dict.fromkeys([*states, *run.caveats, *article.caveats]))
    method = " ".join(filter(None, [(run.functional or "").upper(), run.protocol]))
    article.headline[:0] = [(k, x) for k, x in [("formula", run.formula), ("method", method)] if x]
    article.chapters = dict(story.chapters)
    article.failure = article.chapters.pop("Failure", [])
    warnings = [warning for _, warning in article.chapters.pop("Warnings", [])]
    article.warnings = list(dict.fromkeys(warnings + article.warnings))
    if result:
        article.methods = write_methods(result, model, origin_of(model))
        article.chapters.pop("Solver", None)  # the whole job is shown
    if svg := provenance_svg(node):
        article.graph = data_url(svg, "image/svg+xml")
    return article


def campaign_overview(name: str) -> dict[str, Any]:
    """What the template shows of a campaign."""
    group, runs = load_campaign(name), find_runs(campaign=name)
    articles = [run_article(run.pk, brief=True) for run in runs]
    results = {article.title: article.result for article in articles if article.result}
    aside = [(entry["source"], entry["reason"]) for entry in group.base.extras.get("set_aside", [])]
    states = [run.state for run in runs] + ["set aside"] * len(aside)
    return {
        "title": f"Campaign {group.label.removeprefix(CAMPAIGN_PREFIX)}",
        "headline": Counter(states).items(),
        "columns": {name: cells for name, cells in run_columns(runs).items() if name != "campaign"},
        "set_aside": aside,
        "charts": [spectra.chart_of(panel) for panel in overlay_panels(results)],
        "articles": articles,
    }
