"""From a raw table and the plan's roles to the typed analysis table."""

from collections import Counter

import numpy as np

from trialrisk.errors import InputError, Problems, counted, listing, suggest
from trialrisk.intake.cells import Cells
from trialrisk.intake.numbers import whole
from trialrisk.intake.outcome import binary_outcome, check_counts
from trialrisk.intake.raw import Array, Names, Note, RawTable, factorise, name_rows, tidy
from trialrisk.intake.reshape import lengthen
from trialrisk.intake.table import Column, Roles, Table
from trialrisk.intake.visits import visit_column
from trialrisk.plan import limits
from trialrisk.plan.model import Columns


def clean(raw: RawTable, spec: Columns, problems: Problems | None = None) -> Table:
    """Given `problems`, faults in the roles go there, and the table serves only to check the covariates."""
    found = Problems() if problems is None else problems
    table = _Cleaner(raw, spec, found).table()
    if problems is None:
        found.raise_any()
    return table


class _Cleaner:
    def __init__(self, raw: RawTable, spec: Columns, problems: Problems) -> None:
        self.visits = spec.visits
        if spec.wide and spec.time:
            raw, visits = lengthen(raw, spec.wide, spec.time)
            self.visits = spec.visits or visits
        if not len(raw.rows):
            raise InputError("the data has no rows.")
        self.raw, self.spec, self.problems = raw, spec, problems
        self.names = Names(raw.names)
        self.notes = list(raw.notes)
        self.roles = Roles(
            outcome=self.name("outcome", spec.outcome),
            exposure=self.name("exposure", spec.exposure),
            trials=spec.trials and self.name("trials", spec.trials),
            cluster=tuple(self.name("cluster", name) for name in spec.cluster),
            time=spec.time and self.name("time", spec.time),
        )
        self.categorical = {self.name("categorical", name) for name in spec.categorical}
        self.recode = {self.name("recode", name): codes for name, codes in spec.recode.items()}
        own_codes = spec.missing if isinstance(spec.missing, dict) else {}
        self.missing = {self.name("missing", name): codes for name, codes in own_codes.items()}
        self.columns: dict[str, Column] = {}

    def name(self, key: str, typed: str) -> str:
        with self.problems.collect(f"{key}: "):
            name = self.names.need(typed)
            if name != typed:
                self.notes.append(Note(f"Took the column '{name}' for '{typed}'."))
            return name
        return ""

    def cells(self, name: str) -> Cells:
        codes = self.missing.get(name, ()) if isinstance(self.spec.missing, dict) else self.spec.missing
        if (
            codes
            and name not in self.missing
            and name in (*self.roles.cluster, self.roles.time, self.roles.trials)
        ):
            # 9 may mean "unknown" for an outcome, but cluster 9 and visit 9 are real.
            codes = tuple(code for code in codes if not code[:1].isdigit())
        return Cells(
            name,
            self.raw.column(name),
            self.raw,
            codes,
            self.recode.get(name, {}),
            self.spec.decimal,
            name in self.categorical,
            self.count_by_arm,
        )

    def count_by_arm(self, rows: Array) -> dict[str, int] | None:
        if self.spec.reference is None or not self.roles.exposure:
            return None
        if exposure := self.columns.get(self.roles.exposure):
            codes, levels = exposure.coded()
        else:
            raw = self.raw.column(self.roles.exposure)
            codes, texts = raw.coded()
            levels = [raw.value_labels.get(text) or whole(tidy(text)) for text in texts]
        counts: Counter[str] = Counter()
        for level, count in zip(["", *levels], np.bincount(codes[rows] + 1).tolist()):
            counts[level or "no arm"] += count
        return dict(sorted((+counts).items())[: limits.GROUPS])

    def select(self) -> Array:
        """Apply `where`, and give the numbers of the rows it leaves out."""
        keep = np.ones(len(self.raw.rows), bool)
        for typed, values in self.spec.where.items():
            if name := self.name("where", typed):
                cells = Cells(name, self.raw.column(name), self.raw, declared=True)
                cells.read()
                cells.as_levels()
                for value in values:
                    if not cells.match(value):
                        hint = suggest(value, cells.levels)
                        self.problems.append(f"where: '{value}' is not a value of column '{name}'. {hint}")
                rows = cells.rows_of(*(level for value in values for level in cells.match(value)))
                out = keep & ~rows
                text = f"'where' kept {name} = {listing(values)} and left out {counted(out.sum(), 'row')}."
                self.notes.append(Note(text, by_arm=self.count_by_arm(out)))
                keep &= rows
        if not keep.any() or any(problem.startswith("where:") for problem in self.problems):
            raise InputError(*self.problems or ["where: no row meets all the conditions."])
        excluded = self.raw.rows[~keep]
        self.raw = self.raw.take(keep)
        return excluded

    def table(self) -> Table:
        read = len(self.raw.rows)
        excluded = self.select() if self.spec.where else np.empty(0, int)
        roles = self.roles
        if roles.time:
            with self.problems.collect("time: "):
                self.columns[roles.time], roles.visits_ordered = visit_column(
                    self.cells(roles.time), self.visits
                )
        if roles.exposure:
            with self.problems.collect():
                self.exposure()
        if roles.outcome:
            with self.problems.collect("outcome: "):
                self.outcome()
        for name in filter(None, roles.cluster):
            if name not in self.columns:
                with self.problems.collect("cluster: "):
                    self.columns[name] = self.cells(name).identifier()
        order: Array | slice = slice(None)
        cluster = None
        if roles.cluster and all(name in self.columns for name in roles.cluster):
            with self.problems.collect():
                order, cluster = self.sort()

        def load(name: str) -> Column:
            try:
                self.names.need(name)
                return (self.columns.get(name) or self.cells(name).covariate()).take(order)
            except InputError as error:
                return Column(name, np.full(len(self.raw.rows), np.nan), problem=str(error))

        return Table(self.raw.names, load, roles, self.raw.rows[order], cluster, self.notes, read, excluded)

    def exposure(self) -> None:
        name, reference = self.roles.exposure, self.spec.reference
        cells = self.cells(name)
        if reference is None:
            column = self.columns.get(name) or cells.covariate()
            if column.levels is not None and not column.numeric:
                raise InputError(
                    f"reference: the exposure '{name}' has levels. Name one: {listing(column.levels)}."
                )
            self.columns[name] = column
            return
        cells.read()
        cells.read_not_available(True, keep=reference)
        if len(cells.levels) > limits.GROUPS:
            raise InputError(
                f"exposure: '{name}' has {len(cells.levels):,} levels and the limit is {limits.GROUPS}. "
                "Remove 'reference' if it is continuous."
            )
        cells.as_levels()
        try:
            self.roles.reference = cells.level(reference)
        except InputError as error:
            raise InputError(f"reference: {error}") from None
        if len(cells.levels) < 2:
            raise InputError(
                f"exposure: '{name}' has only the level '{cells.levels[0]}', so nothing to compare."
            )
        self.columns.setdefault(name, cells.typed(cells.codes, cells.levels))

    def outcome(self) -> None:
        name, trials = self.roles.outcome, self.roles.trials
        if self.spec.trials is None:
            self.columns[name], self.roles.event = binary_outcome(self.cells(name), self.spec.event)
        elif trials:
            self.columns[name] = self.cells(name).number_column()
            self.columns[trials] = self.cells(trials).number_column()
            check_counts(self.columns[name], self.columns[trials], self.raw.rows)
        if name in self.columns and np.isnan(self.columns[name].values).all():
            raise InputError(f"column '{name}' holds no values. Check the export, 'missing' and 'where'.")

    def sort(self) -> tuple[Array | slice, Array]:
        """The order that groups rows by cluster and visit, and each sorted row's cluster."""
        parts = [self.columns[name] for name in self.roles.cluster]
        key = parts[0].values
        if len(parts) > 1 or parts[0].missing() is not None:
            key, unknown = np.zeros(len(key), np.intp), np.zeros(len(key), bool)
            for part in parts:
                codes = part.values if part.levels else factorise(part.values)[0]
                key = np.unique(key * (codes.max() + 2) + codes, return_inverse=True)[1]
                unknown |= codes < 0
            key[unknown] = -1
            lost = int(unknown.sum())
        else:
            lost = 0
        time = self.columns.get(self.roles.time or "")
        order: Array | slice = slice(None)
        new = key[1:] != key[:-1]
        if (key[1:] < key[:-1]).any() or (time and (~new & (time.values[1:] < time.values[:-1])).any()):
            order = np.lexsort((time.values, key)) if time else np.argsort(key, kind="stable")
            key = key[order]
            new = key[1:] != key[:-1]
        edges = np.concatenate(([0], np.flatnonzero(new) + 1, [len(key)]))
        cluster = np.repeat(np.arange(len(edges) - 1) - (lost > 0), edges[1:] - edges[:-1])
        if time and not self.roles.trials:
            visit = time.values[order]
            twice = ~new & (visit[1:] == visit[:-1]) & (visit[1:] >= 0) & (cluster[1:] >= 0)
            if twice.any():
                raise self.repeated_visit(np.arange(len(key))[order], cluster, visit, twice)
        return order, cluster

    def repeated_visit(self, order: Array, cluster: Array, visit: Array, twice: Array) -> InputError:
        first = int(np.argmax(twice))
        rows = self.raw.rows[order[(cluster == cluster[first]) & (visit == visit[first])]]
        known = (cluster >= 0) & (visit >= 0)
        cell = (cluster * (visit.max() + 1) + visit)[known]
        explaining = []
        for name in self.raw.names:
            if name not in self.columns and self.raw.names.count(name) == 1:
                codes, texts = self.raw.column(name).coded()
                codes = codes[order][known] + 1
                units = len(np.unique(cluster[known] * (len(texts) + 1) + codes))
                if len(np.unique(cell * (len(texts) + 1) + codes)) == len(cell) and units < len(cell):
                    explaining.append((units, len(texts), name))
        remedy = "Remove the extra rows, or select one set with 'where'."
        if explaining:
            name = min(explaining)[2]
            remedy = (
                f"If ids repeat between levels of '{name}', set cluster: "
                f"[{', '.join([name, *self.roles.cluster])}]; if its levels are different measurements, "
                "select one with 'where'."
            )
        return InputError(
            f"cluster: one participant has the same visit twice, in {name_rows(rows)} "
            f"({counted(twice.sum(), 'repeat')} in all). {remedy}"
        )
