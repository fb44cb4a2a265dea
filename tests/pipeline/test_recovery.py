"""The usual failures of a hybrid SCF, open_grid.x and Wannier90, caused in the real programs."""

import re
import shlex
import subprocess

import pytest
from aiida import orm
from aiida.plugins import WorkflowFactory

from swe_aiida.calculations.pw import last_words, stdout_of
from swe_aiida.solver.units import EV
from swe_aiida.workflows import WannierizeWorkChain
from swe_aiida.workflows.causes import cause_of
from swe_aiida.workflows.launch import run_here

TINY = {"functional": "hse06", "ecutwfc_Ry": 15, "vacuum_angstrom": 6, "bands": 8}


def children(node, label=None):
    links = node.base.links.get_outgoing(orm.ProcessNode, link_label_filter=label)
    return sorted(links.all_nodes(), key=lambda child: child.ctime)


def only_once(tmp_path, command):
    """Options under which the shell of the first job, and of no later one, runs `command`."""
    marker = shlex.quote(str(tmp_path / command.split()[0]))
    return f"mkdir {marker} 2> /dev/null && {command}"


@pytest.fixture(scope="module")
def exchange_steps(codes, tmp_path_factory):
    """The keyword that limits the exchange loop. In pw.x 6.7 it is that of the inner loop."""
    command, folder = [str(codes["pw"].filepath_executable)], tmp_path_factory.mktemp("banner")
    banner = subprocess.run(command, input="", cwd=folder, capture_output=True, text=True).stdout
    return "electron_maxstep" if "PWSCF v.6." in banner else "exx_maxstep"


@pytest.fixture
def scf(wannierize_builder):
    """Runs `swe.pw.base` alone, on the inputs that `swe.wannierize` would give it."""

    def run(height=6, scf=None, parent_folder=None, **overrides):
        given = wannierize_builder(**TINY | overrides, correction=None, scf=scf or {})
        atoms = given.structure.get_ase()
        atoms.cell[2] = 0, 0, height
        builder = WorkflowFactory("swe.pw.base").get_builder()
        builder._update(given.scf._inputs(prune=True), kpoints=given.kpoints)
        builder.pw.structure = orm.StructureData(ase=atoms)
        if parent_folder is not None:
            builder.pw.parent_folder = parent_folder
        return run_here(builder)

    return run


def assert_converged(node):
    assert node.is_finished_ok, cause_of(node)
    assert "EXX self-consistency reached" in node.outputs.retrieved.get_object_content("aiida.out")


def test_a_failed_cholesky_step_gets_a_denser_exchange_grid(scf):
    node = scf(height=10, bands=20, exchange_grid=[1, 1, 1])
    assert_converged(node)
    first, second = children(node)
    assert "Cholesky failed in invchol" in last_words(first)
    assert [second.inputs.parameters["SYSTEM"][f"nqx{axis}"] for axis in (1, 2, 3)] == [3, 3, 1]


@pytest.mark.both_pairs
def test_a_run_that_stops_in_its_first_loop_goes_on_from_its_density(scf, tmp_path):
    stop = only_once(tmp_path, "sed -i.old 's/electron_maxstep.*/electron_maxstep = 3/' aiida.in")
    steps = {"ELECTRONS": {"electron_maxstep": 100}}
    node = scf(scf={"pw": {"parameters": steps, "metadata": {"options": {"prepend_text": stop}}}})
    assert_converged(node)
    first, second = children(node)
    assert "convergence NOT achieved after   3" in stdout_of(first)
    assert "EXX: now go back" not in stdout_of(first)
    assert "The initial density is read from file" in stdout_of(second)
    assert second.inputs.parameters["CONTROL"]["restart_mode"] == "from_scratch"

    # A full restart, which a user may ask for, would look for the exchange operator there.
    full = {"CONTROL": {"restart_mode": "restart"}}
    node = scf(scf={"pw": {"parameters": full}}, parent_folder=first.outputs.remote_folder)
    assert_converged(node)
    assert "The initial density is read from file" in stdout_of(children(node)[-1])


def test_a_run_that_stops_in_its_exchange_loop_is_restarted_in_full(scf, tmp_path):
    watch = "until grep -qs 'EXX: now go back' aiida.out; do sleep 0.05; done; touch aiida.EXIT"
    stop = only_once(tmp_path, f'timeout 300 sh -c "{watch}"')
    options = {"prepend_text": f"export GFORTRAN_UNBUFFERED_ALL=1\n{stop} &"}
    # pw.x stops for that file as it does for the clock, which no test could set so exactly.
    words = "s/Program stopped by user request/Maximum CPU time exceeded/"
    options["append_text"] = f"sed -i.old '{words}' aiida.out"
    node = scf(scf={"pw": {"metadata": {"options": options}}})
    assert_converged(node)
    _, second = children(node)
    assert "Calculation (EXX) restarted from iteration" in stdout_of(second)


def test_a_run_that_is_killed_then_out_of_time_then_out_of_exchange_steps(
    scf, tmp_path, exchange_steps
):
    few_steps = {"ELECTRONS": {exchange_steps: 2, "scf_must_converge": False}}
    stops = [
        only_once(tmp_path, "ulimit -t 0"),
        only_once(tmp_path, "sed -i.old 's/max_seconds.*/max_seconds = 0/' aiida.in"),
    ]
    options = {"prepend_text": " || ".join(f"{{ {stop}; }}" for stop in stops)}
    node = scf(scf={"pw": {"parameters": few_steps, "metadata": {"options": options}}})
    assert_converged(node)
    killed, late, short, last = children(node)
    assert "output_parameters" not in killed.outputs or not killed.is_finished_ok
    limits = [job.inputs.parameters["CONTROL"]["max_seconds"] for job in (killed, late)]
    assert limits[1] < limits[0]
    assert late.exit_status == late.process_class.exit_codes.ERROR_OUT_OF_WALLTIME.status
    assert short.inputs.parent_folder.pk == late.outputs.remote_folder.pk
    assert re.search(r"EXX convergence NOT|\(EXX\) stopped after iteration # +2", stdout_of(short))
    assert last.inputs.parameters["ELECTRONS"][exchange_steps] == 100


def test_an_exchange_loop_that_never_ends_is_no_success(scf):
    # What pw.x 7 does when it runs out of exchange steps: it ends well, but prints no `!!`.
    unmark = {"append_text": "sed -i.old 's/^!!/  /' aiida.out"}
    node = scf(scf={"max_iterations": 1, "pw": {"metadata": {"options": unmark}}})
    assert children(node)[0].is_finished_ok
    assert node.exit_status == node.process_class.exit_codes.ERROR_EXCHANGE_NOT_CONVERGED.status
    assert "whose last error was" in cause_of(node)


@pytest.mark.extended
def test_wannier90_gets_more_shells_and_windows_that_fit(by_hand):
    keywords = {"search_shells": 1, "dis_win_max": 0.0, "dis_froz_max": 99.0}
    node = by_hand(projections=["B:s;p", "N:s;p"], wannier90={"parameters": keywords})
    assert node.is_finished_ok, node.exit_message
    setups, builds = children(node, "wannier90_setup"), children(node, "wannier90")
    assert [job.is_finished_ok for job in setups + builds] == [False, True, False, False, True]
    assert "fewer states" in last_words(builds[0])
    assert "More states in the frozen window" in last_words(builds[1])
    assert len(children(node, "pw2wannier90")) == 1
    assert node.outputs.model.occupation["filled_bands"] == 4
    assert node.outputs.quality["on_grid"]["max_eV"] < 0.01


@pytest.mark.extended
def test_without_memory_for_open_grid_the_scf_runs_on_the_full_grid(by_hand):
    starved = {"metadata": {"options": {"prepend_text": "ulimit -v 100000"}}}
    # On so coarse a grid disentanglement amplifies rounding, while a projection alone does not.
    hybrid = TINY | {"bands": None, "wannier90": {"parameters": {"dis_num_iter": 0}}}
    node, usual = by_hand(**hybrid, open_grid=starved), by_hand(**hybrid)
    assert node.is_finished_ok, node.exit_message
    assert children(node, "open_grid")[0].is_failed
    assert [job.outputs.output_band.get_bands().shape[0] for job in children(node, "scf")] == [3, 9]
    k = [[0.1, 0.2, 0], [1 / 3, 1 / 3, 0]]
    ours, theirs = (each.outputs.model.get_model().energies(k) / EV for each in (node, usual))
    assert ours == pytest.approx(theirs, abs=0.02)


@pytest.mark.extended
def test_an_exchange_loop_that_never_ends_stops_the_chain(by_hand):
    unmark = {"append_text": "sed -i.old 's/^!!/  /' aiida.out"}
    # The second try has a keyword that only pw.x 7 knows.
    unmark["prepend_text"] = "sed -i.old '/exx_maxstep/d' aiida.in"
    node = by_hand(**TINY | {"bands": None}, scf={"pw": {"metadata": {"options": unmark}}})
    assert node.exit_status == WannierizeWorkChain.exit_codes.ERROR_EXCHANGE_NOT_CONVERGED.status
    assert len(children(children(node, "scf")[0])) == 2
