"""Complete a search with the results that the report already holds, which need no second fit."""

from collections.abc import Iterator
from math import nan

from trialrisk.records.fits import FitRecord, ResultRow
from trialrisk.records.reports import Collected
from trialrisk.records.reproduction import (
    SINCE_CROSSOVER,
    WITHOUT_CLUSTER,
    Reproduction,
    Specification,
    Tried,
)
from trialrisk.results.summaries.reproduction.choices import carried
from trialrisk.results.summaries.reproduction.comparing import Analysed, Comparer
from trialrisk.results.summaries.reproduction.mixing import mixtures


def _of_analysis(fit: FitRecord, comparer: Comparer) -> Iterator[Tried]:
    """The result of one of the plan's analyses, in each of its groups that could be the printed one."""
    found, rows = comparer.found, fit.rows
    if fit.settings.confidence != found.reported.confidence:  # the search has its limits at that level
        rows = [row._replace(conf_low=nan, conf_high=nan) for row in rows]
    if fit.settings.margin != found.margin:
        rows = [row for row in rows if row.measure != "noninferiority_test"]
    analysed = Analysed(fit.cells, (fit.counts.n,), not fit.settings.pools)
    for cell in fit.cells:
        if not found.groups or (fit.by, cell.group) in found.groups:
            one = Specification.of(fit.settings)._replace(by=fit.by or "", group=cell.group)
            yield from comparer.compare(one, rows, analysed)


def _of_sensitivity(collected: Collected, comparer: Comparer) -> Iterator[Tried]:
    """The estimates without each cluster, and those by the time since crossover."""
    found, sensitivity, primary = comparer.found, collected.sensitivity, next(iter(collected.fits.values()))
    if found.groups or primary.by:
        return
    n = primary.counts.n
    if sensitivity.row and sensitivity.leave_one_out and found.reported.measure == sensitivity.row.measure:
        for refit in sensitivity.leave_one_out.refits:
            one = found.primary._replace(sensitivity=(WITHOUT_CLUSTER, str(refit.rank)))
            row = ResultRow(*sensitivity.row[:4], estimate=refit.estimate, status="ok")
            yield from comparer.compare(one, [row], Analysed((), (n - round(refit.size),)))
    if by_time := sensitivity.exposure_time:
        rows = {str(periods): row for periods, row in enumerate(by_time.effects, 1)} | {"": by_time.average}
        for periods, row in rows.items():
            one = carried(found.primary, by_time.method)._replace(sensitivity=(SINCE_CROSSOVER, periods))
            row = row._replace(term=found.term, role="effect")
            yield from comparer.compare(one, [row], Analysed(primary.cells, (n,)))


def completed(found: Reproduction, collected: Collected) -> Reproduction:
    """The search with the report's own results and the mixtures of methods, and with the likeliest first."""
    comparer = Comparer(found, collected.description.roles)
    fits = filter(None, (*collected.fits.values(), found.in_printed_measure))
    stored = [tried for fit in fits for tried in _of_analysis(fit, comparer)]
    nearest: dict[Specification, Tried] = {}
    for one in (*found.tried, *stored, *_of_sensitivity(collected, comparer)):
        if one.specification not in nearest or one.distance < nearest[one.specification].distance:
            nearest[one.specification] = one
    return with_mixtures(found.model_copy(update={"tried": list(nearest.values())}), comparer)


def with_mixtures(found: Reproduction, comparer: Comparer) -> Reproduction:
    """The search with any mixtures of methods added, and with the likeliest specifications first."""

    def place(one: Tried) -> tuple[bool, int, float]:
        return one.parts != [found.primary], len(one.specification.slips), one.departures(found.primary)

    tried = sorted(found.tried, key=place)
    return found.model_copy(update={"tried": sorted(tried + mixtures(tried, comparer), key=place)})
