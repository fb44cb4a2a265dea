"""Times `swe list` on many synthetic runs against an empty profile: `python -m benchmarks.listing`.

Each run has the nodes and links that a listing meets in a real `swe.material`. Their attributes are
those of one real, small job, with the figures that are filtered on drawn at random.
"""

import argparse
import json
import os
import random
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import uuid
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

_CAMPAIGN = "swe/campaign/synthetic"
_FORMULAS = "BN", "C2", "MoS2", "MoSe2", "S2W", "Se2W", "Si2", "AsGa", "GaN", "OZn"
_QUESTIONS = (
    "--gap 2:2.5",
    "--elements Mo --functional hse06 --converged --cutoff 15:",
    "--campaign synthetic --harmonic 7 --sort harmonic_yield_au --descending --limit 20",
    "--state finished",
    "--state finished --json",
)
_PULSE = {"wavelength_um": 1, "peak_field_MV_cm": 10, "fwhm_fs": 4, "direction": [0, 1, 0]}
_TASKS = {
    "interaction": {"dielectric": 2, "r0_angstrom": 10},
    "hhg": {"supercell": [12, 12, 1], "pulses": [_PULSE]},
    "conductivity": {"supercell": [12, 12, 1]},
    "compare_independent": True,
}
_SPECTRA = "conductivity", "hhg", "independent_conductivity", "independent_hhg"
_LINKS = (
    ("structure", "material", "input_work", "structure"),
    ("scf", "material", "input_work", "wannierize__scf__pw__parameters"),
    ("tasks", "material", "input_work", "response__propagate__parameters"),
    *(("scf", "material", "input_work", f"other_{n}") for n in range(30)),
    ("material", "response", "call_work", "response"),
    ("model", "response", "input_work", "model"),
    ("tasks", "response", "input_work", "propagate__parameters"),
    ("material", "model", "return", "model"),
    *((chain, name, "return", name) for chain in ("material", "response") for name in _SPECTRA),
)


def _templates() -> dict[str, dict[str, Any]]:
    """The database rows of one run, by the names in `_LINKS`."""
    from aiida import orm
    from aiida.orm.implementation.utils import clean_value

    from swe_aiida.data import ConductivityData, HhgData, ModelData
    from swe_aiida.materials import read_workflow
    from swe_aiida.solver import preset, solve

    result = solve({"model": {"preset": "hbn"}, **_TASKS}, threads=1)
    nodes = {
        "structure": orm.StructureData(ase=read_workflow("hbn").atoms),
        "scf": orm.Dict({"SYSTEM": {"input_dft": "hse"}}),
        "tasks": orm.Dict(_TASKS),
        "model": ModelData.from_solver_model(preset("hbn"), spin_degeneracy=2, filled_bands=1),
    }
    for name in _SPECTRA:
        kind = HhgData if "hhg" in name else ConductivityData
        nodes[name] = kind.from_result(getattr(result, name), job=result.job)
    for name in "material", "response":
        nodes[name] = chain = orm.WorkChainNode(process_type=f"aiida.workflows:swe.{name}")
        chain.base.attributes.set_many({"process_state": "finished", "exit_status": 0})
    return {
        name: {
            "node_type": node.node_type,
            "process_type": node.process_type,
            "attributes": clean_value(node.base.attributes.all),
        }
        for name, node in nodes.items()
    }


def _variation(draw: random.Random) -> dict[str, dict[str, Any]]:
    gap, converged = draw.uniform(0.5, 7), draw.random() < 0.8
    changes: dict[str, dict[str, Any]] = {name: {"converged": converged} for name in _SPECTRA}
    changes["model"] = {"formula": draw.choice(_FORMULAS), "gap_eV": gap}
    changes["model"] |= {"functional": draw.choice(["pbe", "hse06"]), "protocol": "balanced"}
    changes["conductivity"]["exciton_peak_eV"] = 0.8 * gap
    yields = {f"h{order}": 10 ** draw.uniform(-12, -2) for order in range(1, 61)}
    changes["hhg"] |= {"cutoff_order": draw.randrange(5, 40), "yield_au": yields}
    return changes


def _fill(count: int) -> None:
    """Writes straight into the SQLite file, for AiiDA's bulk insert takes many minutes."""
    from aiida import orm
    from aiida.manage import get_manager

    draw, templates = random.Random(0), _templates()
    first = orm.QueryBuilder().append(orm.Node).count() + 1
    campaign, user = orm.load_group(_CAMPAIGN).pk, orm.User.collection.get_default().pk
    folder = get_manager().get_profile().storage_config["filepath"]
    now = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S.%f}"
    with closing(sqlite3.connect(Path(folder, "database.sqlite"))) as database, database:
        for number in range(count):
            pks = {name: first + number * len(templates) + i for i, name in enumerate(templates)}
            changes = _variation(draw)
            nodes = [
                row
                | {"id": pks[name], "uuid": str(uuid.uuid4()), "user_id": user}
                | {"attributes": json.dumps(row["attributes"] | changes.get(name, {}))}
                | {"label": "", "description": "", "extras": "{}", "repository_metadata": "{}"}
                | {"ctime": now, "mtime": now}
                for name, row in templates.items()
            ]
            links = [
                {"input_id": pks[source], "output_id": pks[target], "type": kind, "label": label}
                for source, target, kind, label in _LINKS
            ]
            member = {"dbgroup_id": campaign, "dbnode_id": pks["material"]}
            for table, rows in ("node", nodes), ("link", links), ("group_dbnodes", [member]):
                names, values = ", ".join(rows[0]), ", ".join(f":{key}" for key in rows[0])
                database.executemany(f"INSERT INTO db_db{table} ({names}) VALUES ({values})", rows)


def _make_profile(count: int) -> None:
    from aiida import orm

    from swe_aiida.environment import set_up

    set_up([], say=lambda _: None)
    orm.Group(_CAMPAIGN).store()
    if count:
        _fill(count)


def _python(home: Path, *arguments: str) -> tuple[float, float, str]:
    """Seconds on the clock and of the processor, and the output."""
    (home / ".aiida").mkdir(parents=True, exist_ok=True)
    environment, before = os.environ | {"AIIDA_PATH": str(home)}, os.times()
    text = subprocess.check_output([sys.executable, *arguments], env=environment, text=True)
    _, _, user, system, wall = (x - x0 for x, x0 in zip(os.times(), before, strict=True))
    return wall, user + system, text


def _compare(homes: list[Path], question: str, repeats: int) -> str:
    command = "-m", "swe_aiida", "list", *question.split()
    turns = [[_python(home, *command) for home in homes] for _ in range(repeats)]
    text = turns[0][1][2]
    line = f"{len(json.loads(text)) if '--json' in question else len(text.splitlines()) - 2:5d}"
    for clock in range(2):
        empty, full = (statistics.median(turn[i][clock] for turn in turns) for i in range(2))
        line += f"   {empty:5.2f} {full:5.2f} {2 * empty + 1:5.2f}"
    return f"{line}   {question}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the profiles for next time")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        counts = 0, options.runs
        homes = [Path(options.keep or folder, f"{count}-runs").absolute() for count in counts]
        for home, count in zip(homes, counts, strict=True):
            if not home.exists():
                _python(home, "-c", f"import benchmarks.listing as b; b._make_profile({count})")
        print(f"{options.runs} runs; medians of {options.repeats}; the limit is 2 empty + 1 s")
        print("        wall seconds        CPU seconds")
        print("found   empty  full limit   empty  full limit   swe list")
        for question in _QUESTIONS:
            print(_compare(homes, question, options.repeats), flush=True)


if __name__ == "__main__":
    main()
