"""Check a plan against its data before any fit, and gather every problem."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from trialrisk import files
from trialrisk.errors import Problems
from trialrisk.intake.clean import Cleaner
from trialrisk.intake.formats import read_study
from trialrisk.intake.idle import idle_data_keys, resolve_labels
from trialrisk.intake.table import Table
from trialrisk.messages import Message, NotEstimable, distinct, say
from trialrisk.plan.analyses import analyses_for, column_conflicts, conflicts, idle_keys
from trialrisk.plan.model import Study
from trialrisk.records.cleaning import Checked, Note, Source
from trialrisk.results.inference.multiplicity import deciding, order_unstated
from trialrisk.results.inference.rows import direction_unstated
from trialrisk.results.matrices.sample import Sample
from trialrisk.results.matrices.selection import parse_terms
from trialrisk.results.summaries.reproduction import reported_term


def check_study(
    study: Study, paths: Mapping[str, Path], of_outcomes: list[str], multiplicity: str | None
) -> tuple[Checked, Table]:
    """What was read, if all is well. `of_outcomes` are the columns that the study's other outcomes use."""
    problems = Problems()
    read = [Source(path.name, files.sha256(path)) for path in paths.values()]
    with problems.collect():
        cleaner = Cleaner(read_study(paths, study), study, problems)
        table = cleaner.table()
        sound = not problems and not column_conflicts(study)
        for name in study.labels:
            with problems.collect("labels: "):
                table.parser().column(name)
        if study.reported and sound:
            with problems.collect():
                reported_term(table, study.reported)
        width, factors, doubts = 1, [], list[str]()
        for analysis in analyses_for(study, table.design).values():
            with problems.collect(), suppress(NotEstimable):
                factors += parse_terms(table, analysis).named()
                if sound and not conflicts(table.design, analysis):
                    sample = Sample(table, analysis)
                    said = sample.doubts() + (
                        [] if of_outcomes or sample.count_imputed() else sample.remarks()
                    )
                    doubts += [one.text() for one in said if one.text() not in doubts]
                    width = max(width, len(sample.model().X))
    problems.raise_any()
    analysed = table.role_columns() + [factor.column for factor in factors]
    analysed += filter(None, map(cleaner.derived.names.find, of_outcomes))
    labels, idle = resolve_labels(cleaner, study.labels, analysed)
    idle = [*idle_keys(study), *idle_data_keys(cleaner, analysed), *idle]
    arms = table.arms()
    if (
        study.multiplicity
        and not next(iter(analyses_for(study, table.design).values())).by
        and (not arms or len(arms[1]) < 3)
    ):
        idle.append("'multiplicity' has no effect: there is one comparison.")
    if study.arms and arms and len(arms[1]) < 3:
        idle.append("'arms' has no effect: there is one arm beside the reference.")
    idle += [message.text() for message in _about_tests(study, table, multiplicity)]
    findings = Checked(
        files=read,
        rows=len(table),
        megabytes=8e-6 * len(table) * (width + 10),
        file_megabytes=8e-6 * table.read * len(table.names),
        notes=[*table.log(factors), *(Note(text, True) for text in idle + doubts)],
        design=table.design,
        idle=idle,
        labels=labels,
    )
    return findings, table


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
