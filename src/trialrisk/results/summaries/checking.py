"""Check a plan against its data before any fit, and gather every problem."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from trialrisk.errors import Problems
from trialrisk.files import Reading
from trialrisk.intake.checks.unused_keys import resolve_labels, unused_data_keys
from trialrisk.intake.clean import assemble, table_of
from trialrisk.intake.formats import read_study
from trialrisk.intake.table import Table
from trialrisk.messages import Message, NotEstimable, distinct, say
from trialrisk.plan.analyses import analyses_for, column_conflicts, conflicts, unused_keys
from trialrisk.plan.model import Study
from trialrisk.records.cleaning import Checked, InputFile
from trialrisk.results.inference.multiplicity import deciding, order_unstated
from trialrisk.results.inference.rows import direction_unstated
from trialrisk.results.matrices.sample import Sample
from trialrisk.results.matrices.selection import parse_terms
from trialrisk.results.summaries.reproduction import reported_term

_MEGABYTES_A_NUMBER = 8e-6
_SPARE_COLUMNS = 10  # arrays as long as the table that a fit needs beside its model matrix


def check_study(
    study: Study,
    paths: Mapping[str, Path],
    of_outcomes: list[str],
    multiplicity: str | None,
    reading: Reading,
) -> tuple[Checked, Table]:
    """What the check found, and the cleaned table. Raises `InputError` with every problem.

    `of_outcomes` are the columns that the study's other outcomes use.
    """
    problems = Problems()
    with problems.collect():
        records = assemble(read_study(paths, study, reading.content), study, problems)
        table = table_of(records, problems)
        sound = not problems and not column_conflicts(study)
        for name in study.labels:
            with problems.collect("labels: "):
                table.parser().column(name)
        if study.reported and sound:
            with problems.collect():
                reported_term(table, study.reported)
        width, factors, doubts = 1, [], list[Message]()
        for analysis in analyses_for(study, table.design).values():
            with problems.collect(), suppress(NotEstimable):
                factors += parse_terms(table, analysis).named()
                if sound and not conflicts(table.design, analysis):
                    sample = Sample(table, analysis)
                    doubts += sample.doubts()
                    if sample.imputed is not None and not (of_outcomes or sample.count_imputed()):
                        doubts.append(say("nothing-to-impute"))
                    width = max(width, len(sample.model().X))
    problems.raise_any()
    analysed = table.role_columns() + [factor.column for factor in factors]
    analysed += filter(None, map(records.names.find, of_outcomes))
    labels, about_labels = resolve_labels(records, study.labels, analysed)
    about_plan = [*unused_keys(study), *unused_data_keys(records, analysed), *about_labels]
    about_plan += _about_comparisons(study, table) + _about_tests(study, table, multiplicity)
    findings = Checked(
        files=[InputFile(path.name, reading.checksums[path]) for path in paths.values()],
        rows=len(table),
        megabytes=_MEGABYTES_A_NUMBER * len(table) * (width + _SPARE_COLUMNS),
        file_megabytes=_MEGABYTES_A_NUMBER * table.read * len(table.names),
        notes=[*table.log(factors), *about_plan, *distinct(doubts)],
        design=table.design,
        idle=about_plan,
        labels=labels,
    )
    return findings, table


def _about_comparisons(study: Study, table: Table) -> list[Message]:
    """Warnings about keys that need several comparisons, where there is one."""
    arms, primary = table.arms(), next(iter(analyses_for(study, table.design).values()))
    if arms and len(arms[1]) > 2:
        return []
    found = []
    if study.multiplicity and not primary.by:
        found.append(say("one-comparison"))
    if study.arms and arms:
        found.append(say("one-arm"))
    return found


def _about_tests(study: Study, table: Table, multiplicity: str | None) -> list[Message]:
    """What the plan leaves open about the direction of its margins and the order of its tests."""
    analyses = analyses_for(study, table.design)
    found = [message for one in analyses.values() for message in direction_unstated(one, table.design)]
    primary, decider, outcome = next(iter(analyses)), deciding(analyses), f"'{table.roles.outcome}'"
    if keys := analyses[decider].unlike(analyses[primary]):
        found.append(say("margin-unlike", outcome=outcome, analysis=decider, keys=keys))
    if multiplicity:
        if decider != primary:
            found.append(say("margin-elsewhere", outcome=outcome, analysis=decider))
        found += order_unstated(Sample(table, analyses[decider]), multiplicity)
    return distinct(found)
