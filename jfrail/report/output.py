"""The files of a fit or a study."""

from pathlib import Path

from jfrail import files
from jfrail.model.model import Model
from jfrail.results.fit import Fit
from jfrail.studies.study import Study

FIT_FILES = ("fits.csv", "fit.json", "fit.nc", "report.html")


def write_results(
    fit: Fit | Study, folder: files.PathLike, *, log_likelihood: bool = False, truth: Model | None = None
) -> list[Path]:
    """Write `fits.csv`, `fit.json`, `fit.nc` and `report.html`. With clusters, also `frailties.csv`.

    The report shows `truth`, if given, beside the fit. A study gives a CSV file for each table, JSON and a page.
    """
    if isinstance(fit, Study):
        from jfrail.report.study_report import study_files

        return files.write_folder(folder, study_files(fit))
    from jfrail.report.fit_report import fit_report
    from jfrail.results.store import netcdf_bytes

    contents: tuple[str | bytes, ...] = (
        files.csv_text(fit.to_frame()),
        files.json_text(fit.as_dict()),
        netcdf_bytes(fit, log_likelihood),
        fit_report(fit, truth),
    )
    more = {"frailties.csv": files.csv_text(fit.frailties())} if "cluster" in fit.problem.labels else {}
    return files.write_folder(folder, dict(zip(FIT_FILES, contents, strict=True)) | more)
