import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.daemon import stop_daemon


class Home:
    """An AiiDA folder of a test's own, whose daemon ends with the test."""

    def __init__(self, folder, swe):
        self.folder, self._swe = folder, swe
        (folder / ".aiida").mkdir(parents=True)
        self.variables = {"AIIDA_PATH": str(folder)}

    def swe(self, *arguments):
        return self._swe(*arguments, cwd=self.folder, **self.variables)

    def verdi(self, *arguments):
        command = [Path(sys.executable).with_name("verdi"), *map(str, arguments)]
        run = subprocess.run(
            command, env=os.environ | self.variables, capture_output=True, text=True, timeout=300
        )
        assert run.returncode == 0, run.stdout + run.stderr
        return run.stdout

    def jobs(self, *fields):
        """Every calculation job so far, as its label and these fields."""
        script = self.folder / "jobs.py"
        script.write_text(
            "import json\nfrom aiida import orm\n"
            f"fields = ['attributes.process_label', *{fields!r}]\n"
            "query = orm.QueryBuilder().append(orm.CalcJobNode, project=fields, tag='job')\n"
            "print(json.dumps(query.order_by({'job': 'id'}).all(), default=str))"
        )
        return yaml.safe_load(self.verdi("run", script).splitlines()[-1])

    def write(self, name, keys):
        (self.folder / name).write_text(yaml.safe_dump(keys))
        return name


@pytest.fixture
def home(tmp_path, swe):
    made = Home(tmp_path / "home", swe)
    yield made
    stop_daemon(made.folder)


@pytest.fixture
def cheap_settings(cheap, small_response):
    """For any crystal: the fewest orbitals are chosen, and the screening is estimated."""
    cheap |= {"projections": None, "orbital_search": {"aim_eV": 1}}
    cheap["limits"]["spread_angstrom2"] = 30
    response = {key: value for key, value in small_response.items() if key != "interaction"}
    return {"protocol": "fast", "wannierize": cheap, "dielectric": None, "response": response}
