"""One reader for each file format."""

from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path

from trialrisk.errors import InputError, is_out_of_memory
from trialrisk.intake.formats.source import Source
from trialrisk.intake.formats.unpack import unpacked
from trialrisk.intake.formats.with_joins import with_joins
from trialrisk.intake.locate import DATA, FORMATS, SUBJECTS, catalogue_beside, join_part
from trialrisk.intake.raw import RawTable
from trialrisk.messages import say
from trialrisk.plan.model import DataFile, File

# Each reader's module, and the keys of the plan that it takes.
_TEXT = ("delimited", ("header", "encoding", "delimiter"))
_READERS = {
    **dict.fromkeys((".csv", ".tsv", ".tab"), _TEXT),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), ("workbook", ("sheet", "header"))),
    **dict.fromkeys((".parquet", ".pq"), ("parquet", ())),
    **dict.fromkeys((".sas7bdat", ".dta", ".sav", ".zsav"), ("statistical", ("encoding",))),
    **dict.fromkeys((".rdata", ".rda"), ("r_objects", ("sheet", "encoding"))),
    **dict.fromkeys((".json", ".ndjson", ".dsjc"), ("dataset_json", ())),
    ".rds": ("r_objects", ("encoding",)),
    ".xpt": ("transport", ("sheet", "encoding")),
}


def _read(source: Source) -> RawTable:
    name, keys = source.name, source.keys
    try:
        source = unpacked(source, _READERS)
        module, taken = _READERS.get(source.suffix, _TEXT)
        reader: Callable[[Source], RawTable] = import_module(f"{__name__}.{module}").read
        table = reader(source)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library has its own errors for a damaged file, and Rust panics
        if is_out_of_memory(error):
            raise MemoryError from error
        raise InputError(
            f"{name} cannot be read as a {source.suffix} file ({error}). Export it again."
        ) from None
    for key in File.model_fields:
        if key != "data" and key not in taken and getattr(keys, key) is not None:
            table.notes.append(say("key-not-for-file", key=key, suffix=source.suffix))
    return table


def read_study(
    paths: Mapping[str, Path], spec: DataFile, content: Callable[[Path], bytes] = Path.read_bytes
) -> RawTable:
    """A study's data as a raw table, with its further files. `paths` are those of `locate.inputs`.

    Every file is read through `content`, so that a run can hash the bytes that it uses.
    """

    def read(part: str, keys: File, columns: list[str]) -> RawTable:
        catalogue = content(paths[part + FORMATS]) if part + FORMATS in paths else None
        return _read(Source(paths[part].name, content(paths[part]), keys, columns, values, catalogue))

    sources = [column for visits in spec.wide.values() for column in visits.values()]
    roles = [spec.outcome, spec.exposure, spec.trials, spec.frequency, spec.time, *spec.cluster]
    columns = [name for name in (*roles, *spec.where, *sources) if name]
    values = [value for value in (spec.event, spec.reference) if isinstance(value, str)]
    subjects = spec.subjects
    keys = [name for file in (subjects, *spec.join) if file for name in file.key]
    table = read(DATA, spec, [*columns, *keys])
    if subjects:
        columns = [*subjects.key_columns.values(), *subjects.where, spec.exposure]
        table.subjects = read(SUBJECTS, subjects, columns)
    joins = tuple(
        read(join_part(number), join, [*join.key_columns.values(), spec.exposure])
        for number, join in enumerate(spec.join, 1)
    )
    return with_joins(table, joins)


def read_file(path: Path, spec: DataFile) -> RawTable:
    """One data file as a raw table, for a study with no further file."""
    catalogue = catalogue_beside(path)
    return read_study({DATA: path} | ({FORMATS: catalogue} if catalogue else {}), spec)
