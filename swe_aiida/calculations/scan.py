"""The two ends of a scan: the solver's inputs for each point, and their results side by side."""

import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

from aiida import orm
from aiida.engine import ExitCode, calcfunction

from ..common.inputs import validate
from ..data import ModelData
from ..solver import InputError, Result, scan, write_result
from ..solver.job import Job
from .job_file import job_keys
from .propagate import RESULT, nodes_of, retrieved_result


def _job(model: ModelData, parameters: orm.Dict) -> Job:
    return validate(Job, job_keys(model, parameters.get_dict()), "parameters")


@calcfunction
def plan_scan(model: ModelData, parameters: orm.Dict) -> Any:
    """The `parameters` of each job that symmetry leaves, and in `plan` which value each serves.

    A point whose bands are filled in another way gets its own node in `models`.
    """
    try:
        found, jobs = scan.plan(_job(model, parameters), model.get_model())
        outputs: dict[str, Any] = {}
        for name, job in jobs.items():
            keys = job.model_dump(mode="json", exclude_defaults=True)
            filling = {key: value for key, value in keys.pop("model").items() if key != "npz"}
            outputs[f"parameters.{name}"] = orm.Dict(keys)
            if filling != model.occupation:
                outputs[f"models.{name}"] = _refilled(model, filling)
    except InputError as error:
        return ExitCode(200, str(error), invalidates_cache=True)
    return outputs | {"plan": orm.Dict({"format_version": 1, "jobs": list(jobs), **asdict(found)})}


def _refilled(model: ModelData, filling: dict[str, Any]) -> ModelData:
    origin = ("formula", "functional", "protocol", "preview")
    facts = {key: model.base.attributes.get(key, None) for key in origin}
    return ModelData.from_solver_model(model.get_model(), **filling, **facts)


def plan_of(record: orm.Dict) -> scan.Plan:
    """From the node that `plan_scan` made. The jobs are nodes of their own."""
    return scan.Plan(record["key"], record["values"], record["point"], record["handedness"])


@calcfunction
def gather_scan(
    model: ModelData,
    parameters: orm.Dict,
    plan: orm.Dict,
    failures: orm.List | None = None,
    **retrieved: orm.FolderData,
) -> dict[str, orm.Data]:
    """The scan's nodes, and in `retrieved` the result file that the solver alone would write.

    The jobs that failed are absent from `retrieved`, and `failures` say why.
    """
    results = {name: retrieved_result(folder) for name, folder in retrieved.items()}
    causes = failures.get_list() if failures else []
    whole = scan.assemble(_job(model, parameters), plan_of(plan), results, causes)
    with tempfile.TemporaryDirectory() as folder:
        write_result(whole, Path(folder, RESULT))
        files = orm.FolderData(tree=folder)
    summary = Result(job=whole.job, scan=whole.scan, independent_scan=whole.independent_scan)
    return {**nodes_of(summary, model), "retrieved": files}
