"""What `swe run hbn --protocol fast` does, through AiiDA's own interface.

Run it with `verdi run examples/launch_hbn.py`, and add `--submit` for the running daemon.
"""

import sys

from aiida import engine, orm
from aiida.plugins import WorkflowFactory
from ase.build import graphene

from swe_aiida.environment import set_up

atoms = graphene("BN", a=2.504, vacuum=7.5)  # periodic in x and y, with a bond along y
pulse = {
    "wavelength_um": 3,
    "peak_field_MV_cm": 40,
    "fwhm_fs": 47.1,
    "cep_deg": 90,
    "direction": [0, 1, 0],
}
builder = WorkflowFactory("swe.material").get_builder_from_protocol(
    codes=set_up(),  # or your own: {"pw": "pw@cluster", ...}
    structure=orm.StructureData(ase=atoms),
    protocol="fast",
    overrides={
        "response": {
            "interaction": {"dielectric": 1, "r0_angstrom": 10},
            "hhg": {"pulses": [pulse], "decoherence": {"t2_fs": 5}},
        }
    },
)

if "--submit" in sys.argv:
    print(f"Submitted as process {engine.submit(builder).pk}")
else:
    outputs, node = engine.run_get_node(builder)
    if not node.is_finished_ok:
        sys.exit(f"Process {node.pk} failed: {node.exit_message}")
    print(outputs["model"].get_description())
    print(outputs["conductivity"].get_conductivity())
    print(outputs["hhg"].get_harmonics())
    print(f"For the figures: swe export {node.pk}")
