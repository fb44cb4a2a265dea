"""The directive `job-keys`: a table of one section of a job file.

The keys, their ranges and their defaults come from the code. The page gives the meanings, as
lines of `key: meaning`, unless the key has a description in the code. A key with no meaning,
or a meaning with no key, fails the build.
"""

import json
from functools import cache
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from swe_aiida.solver.job.keys import Job

Schema = dict[str, Any]
TYPE_NAMES = {"boolean": "`true` or `false`", "string": "text", "array": "list"}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤"}
NO_REAL_LIMIT = 1e9  # larger bounds only keep the arithmetic finite


@cache
def job_schema() -> Schema:
    return Job.model_json_schema()


def section_in(schema: Schema) -> Schema:
    """The mapping that a key holds, be it optional or in a list."""
    if "$ref" in schema:
        return job_schema()["$defs"][schema["$ref"].rpartition("/")[2]]
    return section_in(schema["anyOf"][0] if "anyOf" in schema else schema["items"])


def as_yaml(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return value if isinstance(value, str) else json.dumps(value)


def allowed_values(schema: Schema) -> str:
    if "anyOf" in schema:
        choices = [choice for choice in schema["anyOf"] if choice.get("type") != "null"]
        return " or ".join(map(allowed_values, choices))
    if "$ref" in schema:
        return "section"
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{value}`" for value in schema.get("enum") or [schema["const"]])
    if schema.get("format") == "path":
        return "path"
    if "prefixItems" in schema:
        return f"list of {len(schema['prefixItems'])}"
    bounds = [
        f"{sign}\N{NO-BREAK SPACE}{schema[name]:g}"
        for name, sign in BOUNDS.items()
        if abs(schema.get(name, NO_REAL_LIMIT)) < NO_REAL_LIMIT
    ]
    return f"{TYPE_NAMES.get(schema['type'], schema['type'])} {', '.join(bounds)}".strip()


class JobKeys(SphinxDirective):
    """Its argument is the path of the section, such as `hhg.pulses`; none is the top level."""

    optional_arguments = 1
    has_content = True

    def run(self) -> list[nodes.Node]:
        section = job_schema()
        for name in self.arguments[0].split(".") if self.arguments else ():
            section = section_in(section["properties"][name])
        keys = section["properties"]
        meanings = dict(line.split(": ", 1) for line in self.content if line)
        for name, key in keys.items():
            if "description" in key:
                meanings.setdefault(name, key["description"])
        if unmatched := sorted(keys.keys() ^ meanings.keys()):
            raise self.error(f"either the code or this page lacks the keys {unmatched}")

        rows = ["| key | values | default | meaning |", "|---|---|---|---|"]
        for name, meaning in meanings.items():
            default = keys[name].get("default")
            shown = "" if default in (None, []) else f"`{as_yaml(default)}`"
            if name in section.get("required", ()):
                shown = "**required**"
            rows.append(f"| `{name}` | {allowed_values(keys[name])} | {shown} | {meaning} |")
        return self.parse_text_to_nodes("\n".join(rows))


def setup(app: Sphinx) -> None:
    app.add_directive("job-keys", JobKeys)
