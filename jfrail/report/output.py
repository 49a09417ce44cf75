"""The files of a fit or a study. Reports are imported late, so that `FIT_FILES` loads none of them."""

from pathlib import Path

from jfrail import files
from jfrail.model.model import Model
from jfrail.report.painters import painters
from jfrail.results.fit import Fit
from jfrail.results.subgroups.contrasts import usual_contrasts
from jfrail.studies.study import Study

FIT_FILES = ("fits.csv", "fit.json", "fit.nc", "report.html")


def write_results(
    fit: Fit | Study,
    folder: files.PathLike,
    *,
    log_likelihood: bool = False,
    truth: Model | None = None,
    overlay: Fit | None = None,
    figures: str | None = None,
) -> list[Path]:
    """Write the tables, the JSON and the HTML report of a fit or a study, as `--out` does.

    A fit gives `fits.csv`, `fit.json`, `fit.nc` and `report.html`, and with clusters also `frailties.csv`. A single
    fit with `vary` adds `contrasts.csv`, and the baseline `cox` adds `baseline.csv`. A study gives a CSV file for each
    table that has rows, JSON and a page, all named after its kind.

    Args:
        fit: a `Fit`, or a `Study`.
        folder: where to write. It is made if need be. Only files that jfrail wrote, and that are unchanged, are
            replaced.
        log_likelihood: for a fit, whether `fit.nc` also holds the pointwise log-likelihood.
        truth: the model that simulated the data, which the report of a fit of one group shows beside the estimates.
        overlay: for one fit with the baseline `cox`, the same fit with a parametric baseline, which the report lays
            over it.
        figures: `pdf`, `svg` or `png`, to write each kind of `plot` as its own file too, such as `fit_hazard.pdf`.
            Their captions go to one more, such as `fit_captions.txt`.

    Returns:
        The paths of the files.

    Example:
        >>> import jfrail
        >>> truth = jfrail.Model.named("gamma-gompertz-makeham", a=0.008, b=0.125, gamma=0.16, c=0.003, origin=60)
        >>> fit = jfrail.fit(jfrail.simulate_counts(truth, (60, 104), seed=1), method="mle")
        >>> [path.name for path in jfrail.write_results(fit, "out", truth=truth)]
        ['fits.csv', 'fit.json', 'fit.nc', 'report.html']
    """
    if overlay is not None:
        from jfrail.report.figures.cox import require_can_overlay

        require_can_overlay(fit, overlay)
    contents: dict[str, str | bytes] = {}
    if figures is not None:
        contents = _figure_files(fit, folder, figures, truth, overlay)
    if isinstance(fit, Study):
        from jfrail.report.study_report import study_files

        return files.write_folder(folder, {**study_files(fit), **contents})
    return files.write_folder(folder, _fit_files(fit, log_likelihood, truth, overlay) | contents)


def _figure_files(
    fit: Fit | Study, folder: files.PathLike, file_format: str, truth: Model | None, overlay: Fit | None
) -> dict[str, str | bytes]:
    from jfrail.report.kinds.analyses import study_catalogue
    from jfrail.report.kinds.fits import fit_catalogue
    from jfrail.report.kinds.saving import check_figures, figure_files

    prefix = f"{fit.kind}_" if isinstance(fit, Study) else "fit_"
    check_figures(folder, prefix, file_format)
    catalogue = study_catalogue(fit) if isinstance(fit, Study) else fit_catalogue(fit, truth, overlay)
    return figure_files(catalogue.all_plates(), prefix, file_format, catalogue.caution)


def _fit_files(fit: Fit, log_likelihood: bool, truth: Model | None, overlay: Fit | None) -> dict[str, str | bytes]:
    from jfrail.report.fit_report import begin_fit_report
    from jfrail.results.store import netcdf_bytes

    table, json, netcdf, report = FIT_FILES
    with painters() as hired:
        # The figures are drawn while the other files are made.
        finish_report = begin_fit_report(fit, truth, hired, overlay)
        contents: dict[str, str | bytes] = {
            table: files.csv_text(fit.to_frame()),
            json: files.json_text(fit.as_dict()),
            netcdf: netcdf_bytes(fit, log_likelihood),
            report: finish_report(),
        }
    if fit.problem.likelihood.has_clusters:
        contents["frailties.csv"] = files.csv_text(fit.frailties())
    found = usual_contrasts(fit)
    if not isinstance(found, str):
        contents["contrasts.csv"] = files.csv_text(found.table)
    if fit.problem.parameters.family.is_cox:
        contents["baseline.csv"] = files.csv_text(fit.baseline())
    return contents
