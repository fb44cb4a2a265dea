"""Makes an AiiDA archive of today's formats: `python tests/data/make_archive.py NEW.aiida`.

Run it when a node's format version rises, and keep the older archives as they are.
It holds one campaign with every kind of node: hBN from its atoms on very poor settings, and on the
same model another pulse, the other experiments, a scan and a run that failed.
"""

import os
import shutil
import socket
import sys
import zipfile
from pathlib import Path

# Jobs record their folders and their programs' paths, so none of them may tell of this machine.
HOME = Path("/tmp/swe-archive")
PULSE = {"wavelength_um": 1, "peak_field_MV_cm": 10, "fwhm_fs": 4, "direction": [0, 1, 0]}
RESPONSE = {
    "interaction": {"dielectric": 2, "r0_angstrom": 10},
    "hhg": {"supercell": [12, 12, 1], "pulses": [PULSE]},
    "conductivity": {"supercell": [12, 12, 1], "broadening_eV": 0.3},
    "bands": {"grid": [6, 6, 1]},
}
SMALL = {"supercell": [6, 6, 1], "broadening_eV": 1}
EXPERIMENTS = {
    "hhg": None,
    "conductivity": None,
    "bands": None,
    "compare_independent": False,
    "excitons": {"supercell": [6, 6, 1], "count": 3},
    "susceptibility": SMALL | {"direction": "armchair", "energies_eV": [1, 2]},
    "transient_absorption": SMALL | {"pulses": [PULSE], "delays_fs": [0, 2]},
}
SCAN = {
    "interaction": None,
    "conductivity": None,
    "bands": None,
    "hhg": {"supercell": [6, 6, 1], "pulses": [PULSE], "snapshots_fs": [0]},
    "scan": {"key": "hhg.pulses[0].angle_deg", "values": [0, 30, 120]},
}
WANNIERIZE = {
    "functional": "pbe",
    "ecutwfc_Ry": 20,
    "vacuum_angstrom": 7,
    "kpoints": [3, 3, 1],
    "windows": {"outer_above_eV": 14},
    "limits": {"band_distance_eV": 5, "edge_hopping_eV": 5, "gap_error_eV": 5},
}


def codes_on_the_path():
    from aiida import orm

    from swe_aiida.environment.codes import PROGRAMS, local_computer

    computer = local_computer(print)
    computer.set_mpirun_command([])
    return {
        name: orm.InstalledCode(
            label=name,
            computer=computer,
            filepath_executable=program,
            default_calc_job_plugin=plugin,
            with_mpi=False,
        ).store()
        for name, (program, plugin) in PROGRAMS.items()
    }


def make_campaign():
    from aiida import orm

    from swe_aiida.environment import set_up
    from swe_aiida.materials import read_workflow
    from swe_aiida.workflows import MaterialWorkChain, ResponseWorkChain, launch

    def run(label, builder):
        builder.metadata.label = label
        node = launch.run_here(builder)
        if node.is_finished_ok == (label == "unstable"):
            sys.exit(
                f"{label} ended otherwise than it should: {node.exit_message or node.exception}"
            )
        return node

    def respond(label, **changes):
        inputs = codes["swe"], first.outputs.model, "fast", RESPONSE | changes
        return run(label, ResponseWorkChain.get_builder_from_protocol(*inputs))

    set_up([])
    codes, structure = codes_on_the_path(), orm.StructureData(ase=read_workflow("hbn").atoms)
    keys = {"wannierize": WANNIERIZE, "response": RESPONSE}
    first = run("hbn", MaterialWorkChain.get_builder_from_protocol(codes, structure, "fast", keys))
    redder = RESPONSE["hhg"] | {"pulses": [PULSE | {"wavelength_um": 1.5}]}
    unscreened = {"dielectric": 1, "r0_angstrom": 0.01, "r_min_angstrom": 0.1}
    others = (
        respond("redder", hhg=redder, interaction=None),
        respond("experiments", **EXPERIMENTS),
        respond("scan", **SCAN),
        respond("unstable", hhg=None, interaction=unscreened),
    )
    campaign = orm.Group("swe/campaign/archived").store()
    campaign.add_nodes([structure, first, *others])
    aside = [{"source": "broken.cif", "reason": "it holds no atoms"}]
    campaign.base.extras.set_many({"format_version": 1, "set_aside": aside})
    return campaign


def traces_of_this_machine(archive):
    traces = str(Path.home()) + "/", str(Path(__file__).parents[2]), sys.prefix, "/usr/"
    with zipfile.ZipFile(archive) as files:
        content = b"".join(map(files.read, files.namelist()))
    # A short name turns up by chance among the numbers, but not between blanks or quotes.
    hosts = (f"{mark}{socket.gethostname()}{mark}" for mark in ' "')
    return [trace for trace in (*traces, *hosts) if trace.encode() in content]


def main(target):
    (HOME / ".aiida").mkdir(parents=True)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    os.environ.update(AIIDA_PATH=str(HOME), PATH=path, SWE_CORES="1")
    from aiida.tools.archive import create_archive

    try:
        # Log records name the source files that wrote them.
        create_archive([make_campaign()], target, include_logs=False, compression=9)
    finally:
        shutil.rmtree(HOME)
    if traces := traces_of_this_machine(target):
        sys.exit(f"do not keep {target}: it holds {traces}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
