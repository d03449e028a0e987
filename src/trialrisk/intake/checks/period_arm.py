"""An exposure that is one period's arm, or the sequence, in records of people whose treatment changes."""

import re
from contextlib import suppress

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.assemble.people import decides
from trialrisk.intake.checks.unstated_design import group_codes
from trialrisk.intake.column_names import is_like
from trialrisk.intake.raw import Array, RawColumn, tidy
from trialrisk.intake.table import Table
from trialrisk.intake.trial.trial import Trial
from trialrisk.messages import Message, say

# ADaM's names end in P for planned or A for actual, and then in N where the arms are numbered.
_OF_A_PERIOD = re.compile(r"TRT([0-9]{2})([PA]N?)")
_SEQUENCE = re.compile(r"(TRT|TREATMENT|RAND)?[ _.]?(SEQ([PA]N?)?|SEQUENCE|ORDER)([ _.]?(GROUP|GRP))?")
_OF_SDTM = ("ARM", "ARMCD", "ACTARM", "ACTARMCD")  # in a crossover, these are the sequence
_OF_THE_RECORD = ("TRTP", "TRTA", "TRTPN", "TRTAN")
_PERIODS = ("APERIOD", "APERIODC", "PERIOD")
_PEOPLE = ("USUBJID", "SUBJID")


def _texts(column: RawColumn) -> Array:
    """Each row's cell as text, with "" for an empty one."""
    codes, texts = column.coded()
    return np.array([*(tidy(column.value_labels.get(text, text)).casefold() for text in texts), ""], object)[
        codes
    ]


def _varies_within(group: Array, values: Array) -> bool:
    known = (group >= 0) & (values >= 0)
    return not decides(group[known], values[known])


class _Crossover:
    """The columns of a table that tell of its periods and treatments, found by their names in capitals."""

    def __init__(self, table: Table, trial: Trial) -> None:
        self.table, self.raw, self.order = table, trial.records.table, trial.in_order
        self.names = {name.upper(): name for name in self.raw.names}
        self.exposure = table.roles.exposure
        self.of_a_period = _OF_A_PERIOD.fullmatch(self.exposure.upper())
        self.period = next(iter(self.present(*_PERIODS)), table.roles.period)
        people = self.present(*_PEOPLE) or [name for name in self.raw.names if is_like(name, "person", True)]
        self.ids = list(table.roles.cluster) or people[:1]

    def present(self, *names: str) -> list[str]:
        return [self.names[name] for name in names if name in self.names]

    def codes(self, name: str) -> Array:
        return group_codes(self.raw.column(name), self.order)

    def changes(self, name: str) -> bool:
        """Whether this column changes while the exposure stays, within a person or else between periods."""
        values, exposure = self.codes(name), self.codes(self.exposure)
        if self.ids:
            owner = self.codes(self.ids[0]) if self.table.cluster is None else self.table.owner
            return _varies_within(owner, values) and not _varies_within(owner, exposure)
        if not self.period:
            return False
        period = self.codes(self.period)
        cell = np.where((period < 0) | (exposure < 0), -1, exposure * (period.max() + 1) + period)
        return _varies_within(exposure, values) and not _varies_within(cell, values)

    def is_another_arm(self, name: str) -> Array:
        """The rows in which this column has one of the exposure's arms, but not the row's own."""
        own, other = (_texts(self.raw.column(one)) for one in (self.exposure, name))
        arms = set(own.tolist()) - {""}
        return (own != other) & (own != "") & np.array([text in arms for text in other.tolist()])

    def arm_of_the_record(self) -> str | None:
        """The column with each record's own treatment, if that is not the exposure."""
        if self.of_a_period:
            for name in self.present(f"TRT{self.of_a_period[2]}"):
                if self.is_another_arm(name).any():
                    return name
        names = self.present(*_OF_THE_RECORD)
        if self.of_a_period or self.exposure.upper() in _OF_SDTM:
            # A dose given in error changes the actual treatment, and is no crossover.
            is_actual = self.of_a_period and self.of_a_period[2].startswith("A")
            names = (self.present("TRTA", "TRTAN") if is_actual else []) or names
            names = names[:1] if is_actual else self.present("TRTP", "TRTPN") or names
        elif not names:
            named = (name for name in self.raw.names if is_like(name, "arm") or is_like(name, "perhaps_arm"))
            names = [name for name in named if not is_like(name, "not_allocated")]
        return next(filter(self.changes, names), None)

    def expression(self) -> str | None:
        """SQL for each record's treatment from those of the periods, if that is not the exposure."""
        ending = self.of_a_period[2] if self.of_a_period else "A" if "ACT" in self.exposure.upper() else "P"
        if not self.period:
            return None
        codes, texts = self.raw.column(self.period).coded()
        cases, treatments = [], np.full(len(codes), "", object)
        for code in np.unique(codes[codes >= 0]).tolist():
            text = tidy(texts[code])
            numbered = re.fullmatch(r"(period ?)?([0-9]{1,2})(\.0)?", text, re.IGNORECASE)
            for name in self.present(f"TRT{int(numbered[2]):02}{ending}") if numbered else ():
                value = f"'{text}'" if numbered and numbered[1] else text
                cases.append(f"WHEN {self.period} = {value} THEN {name}")
                treatments[codes == code] = _texts(self.raw.column(name))[codes == code]
        exposure, known = _texts(self.raw.column(self.exposure)), treatments != ""
        pairs = set(zip(exposure[known].tolist(), treatments[known].tolist()))
        if self.of_a_period:
            is_another = any(own and own != given for own, given in pairs)
        else:
            is_another = len(cases) > 1 and len(pairs) > len(dict(pairs))
        return f"CASE {' '.join(cases)} END" if is_another else None

    def keys(self) -> str:
        """The other keys that the analysis of a crossover needs, and that the plan lacks."""
        keys = []
        if not self.table.roles.cluster:
            keys.append(f"'cluster: {self.ids[0]}'" if self.ids else "the person as 'cluster'")
        if not self.table.roles.period:
            keys.append(f"'period: {self.period}'" if self.period else "the period as 'period'")
        return f", with {' and '.join(keys)}" if keys else ""


def arm_of_one_period(table: Table, trial: Trial) -> list[Message]:
    """A warning if some records are analysed under a treatment that their period did not have."""
    exposure = table.roles.exposure.upper()
    if exposure in _OF_SDTM:
        if not any(name[:3].upper() == "TRT" for name in table.names):
            return []
    elif not (_OF_A_PERIOD.fullmatch(exposure) or _SEQUENCE.fullmatch(exposure)):
        return []
    crossover = _Crossover(table, trial)
    with suppress(InputError):  # a column that cannot be read is no sign
        if name := crossover.arm_of_the_record():
            remedy = f"'exposure: {name}'{crossover.keys()}"
            return [say("arm-of-one-period", column=table.roles.exposure, name=name, remedy=remedy)]
        if expression := crossover.expression():
            remedy = f"'derive: {{treatment: \"{expression}\"}}' and 'exposure: treatment'{crossover.keys()}"
            return [
                say("arm-of-one-period", column=table.roles.exposure, name=crossover.period, remedy=remedy)
            ]
    return []
