"""Runs as the cells of a table, for the terminal and the report alike."""

from collections.abc import Sequence

from .listing import Run


def run_columns(runs: Sequence[Run]) -> dict[str, list[str]]:
    """The cells of a table, by heading. A column in which nothing is known is left out."""
    rows = [_cells(run) for run in runs]
    columns = {heading: [row[heading] for row in rows] for heading in (rows[0] if rows else ())}
    return {heading: cells for heading, cells in columns.items() if any(cells)}


def _cells(run: Run) -> dict[str, str]:
    def number(value: float | None, form: str) -> str:
        return "" if value is None else format(value, form)

    pulse = (run.wavelength_um, "um"), (run.peak_field_MV_cm, "MV/cm"), (run.fwhm_fs, "fs")
    return {
        "pk": str(run.pk),
        "label": run.label,
        "formula": run.formula or "",
        "state": run.state,
        "method": " ".join(filter(None, [run.functional, run.protocol])),
        "gap (eV)": number(run.gap_eV, ".3f"),
        "optical gap (eV)": number(run.optical_gap_eV, ".3f"),
        "exciton peak (eV)": number(run.exciton_peak_eV, ".3f"),
        "cutoff harmonic": number(run.cutoff_order, "d"),
        f"harmonic {run.harmonic} yield (au)": number(run.harmonic_yield_au, ".3e"),
        f"harmonic {run.harmonic} efficiency": number(run.harmonic_efficiency, ".2e"),
        "pulse": ", ".join(f"{value:.4g} {unit}" for value, unit in pulse if value is not None),
        "scan": run.scan or "",
        "campaign": ", ".join(run.campaigns),
        "caveats": ", ".join(run.caveats),
    }


def run_name(run: Run) -> str:
    """For a title or a legend."""
    return ", ".join(filter(None, [run.label or run.formula, f"run {run.pk}"]))
