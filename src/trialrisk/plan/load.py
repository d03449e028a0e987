"""Read a YAML file into a typed model, with messages a user can act on."""

import codecs
from contextlib import suppress
from difflib import get_close_matches
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from trialrisk.errors import InputError, Problems, suggest
from trialrisk.plan import limits
from trialrisk.plan.model import (
    Analysis,
    DataFile,
    Estimand,
    Join,
    Label,
    Margin,
    OneRecord,
    Outcome,
    Range,
    Reported,
    Study,
    Subjects,
    Threshold,
)

ModelT = TypeVar("ModelT", bound=BaseModel)
_MOST_PASSES = 4  # of validating a plan and leaving out its faulty keys
_LONGEST_QUOTE = 60  # characters of a faulty value in a message
_NESTED: dict[str, type[BaseModel]] = {
    "studies": Study,
    "analyses": Analysis,
    "methods": Analysis,
    "labels": Label,
    "where": Range,
    "join": Join,
    "outcomes": Outcome,
}
_WITHIN: dict[str, type[BaseModel]] = {
    "event": Threshold,
    "records": OneRecord,
    "subjects": Subjects,
    "margin": Margin,
    "reported": Reported,
    "estimand": Estimand,
}


def read_plan_file(path: Path) -> bytes:
    """The bytes of a plan or a scenario. A run parses, hashes and copies these, and never reads it again."""
    try:
        with path.open("rb") as stream:
            content = stream.read(limits.PLAN_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(content) > limits.PLAN_BYTES:
        raise InputError(f"{path} is over 1 MB, too large for a plan. Is it the data file?")
    return content


def parse_yaml(content: bytes, path: Path) -> Any:
    """The content of the YAML file at this path, as dictionaries, lists and texts.

    Every scalar stays the text that was typed, so `No` and `01` survive. No tag is ever constructed.
    """
    try:
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        root = yaml.compose(content.decode("utf-16" if wide else "utf-8-sig"), yaml.BaseLoader)
        return _Builder(path).build(root) if root else {}
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it again as UTF-8.") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"{path}, line {line}: not valid YAML ({error.problem}). "
            "Indent with spaces, and put quotes round text that holds ':', '#', '[' or '{'."
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path} is not valid YAML, or is nested without end.") from None


class _Builder:
    """Turns YAML nodes into plain values, and refuses tags, repeated keys and endless expansion."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.values = 0

    def refuse(self, node: yaml.Node, problem: str) -> InputError:
        """The error for a problem at this node, with its file and line."""
        return InputError(f"{self.path}, line {node.start_mark.line + 1}: {problem}")

    def build(self, node: yaml.Node) -> Any:
        """The text, list or dictionary that a node stands for, or None for an empty scalar."""
        self.values += 1
        if self.values > limits.PLAN_VALUES:
            raise self.refuse(node, f"the plan expands to more than {limits.PLAN_VALUES:,} values.")
        if node.tag.removeprefix("tag:yaml.org,2002:") not in ("str", "seq", "map"):
            raise self.refuse(node, f"YAML tags such as '{node.tag}' are not allowed. Remove it.")
        if isinstance(node, yaml.ScalarNode):
            return None if node.style is None and node.value in ("", "~", "null") else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item) for item in node.value]
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value_node in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self.refuse(key, "a key must be plain text. Put quotes round text with braces.")
            if key.value in own:
                raise self.refuse(key, f"the key '{key.value}' is repeated. Keep one.")
            value = self.build(value_node)
            if key.value == "<<" and isinstance(value, dict):
                merged |= value
            else:
                own[key.value] = value
        return merged | own


def validate(model: type[ModelT], content: Any, prefix: str = "") -> ModelT:
    """The content as an instance of the model, or an `InputError` with each problem after `prefix`."""
    try:
        return model.model_validate(content)
    except ValidationError as error:
        raise InputError(*(prefix + problem for problem in _explain(model, error))) from None


def load(model: type[ModelT], path: Path) -> ModelT:
    """Read a YAML file as an instance of the model, or raise an `InputError` that lists its problems."""
    return validate(model, parse_yaml(read_plan_file(path), path), f"{path}: ")


def load_leniently(model: type[ModelT], text: bytes, path: Path) -> tuple[ModelT, Problems]:
    """Parse a YAML file's text without its faulty keys, and give their problems beside the model.

    The rest of the plan can then be checked in the same pass.
    """
    content, problems = parse_yaml(text, path), Problems()
    with problems.collect():
        return validate(model, content, f"{path}: "), problems
    for _ in range(_MOST_PASSES):
        try:
            return model.model_validate(content), problems
        except ValidationError as error:
            for item in error.errors():
                _discard(content, item["loc"][: -1 if item["type"] == "missing" else None])
    raise InputError(*problems)


def _discard(content: Any, place: tuple[Any, ...]) -> None:
    """Delete the faulty key at this place in a plan, or the analysis or study that depends on it."""
    key = str(place[2]) if len(place) > 2 else ""
    nearest = get_close_matches(key, Study.model_fields, n=1)
    if key == "analyses":
        place = place[:4]  # studies, the study, analyses, the analysis
    elif set(nearest) & {*DataFile.model_fields, "outcomes"}:
        # Without a key on how to read the data, a study's other messages would mislead, so it goes whole.
        place = place[:2]
    else:
        place = place[:3]  # studies, the study, the key
    with suppress(KeyError, TypeError, IndexError):
        del reduce(getitem, place[:-1], content)[place[-1]]


def _owner(root: type[BaseModel], place: tuple[Any, ...]) -> type[BaseModel]:
    """The model in which the last key of this place stands."""
    if len(place) > 2 and place[-3] in _NESTED:
        return _NESTED[place[-3]]
    return _WITHIN.get(place[-2], root) if len(place) > 1 else root


def _in_words(place: tuple[Any, ...]) -> str:
    """A place in the plan, with stops between its keys. Joins are counted from 1, as in every message."""
    parts = [
        part + 1 if before == "join" and isinstance(part, int) else part
        for before, part in zip((None, *place), place)
    ]
    return ".".join(map(str, parts)) or "top level"


def _explain(root: type[BaseModel], error: ValidationError) -> list[str]:
    """Reword pydantic's errors as one message for each place in the plan."""
    problems: dict[tuple[Any, ...], str] = {}
    misspelt = set()
    for item in error.errors():
        place = tuple(part for part in item["loc"] if "[" not in str(part))
        if item["type"] == "extra_forbidden":
            model = _owner(root, place)
            known = [*model.model_fields, "not"] if model is Range else list(model.model_fields)
            hint = suggest(str(place[-1]), known)
            misspelt |= {(*place[:-1], key) for key in known if hint == f"Did you mean '{key}'?"}
            if model is Range:  # a filter with no key that we know is not meant to lack 'not'
                misspelt.add((*place[:-1], "not"))
            text = f"unknown key. {hint}"
        elif item["type"] == "missing":
            text = "this key is required. Add it."
            if place[-1] in ("outcome", "exposure"):
                text = (
                    f"this key is required. Add it, as '{place[-1]}: COLUMN'. In a drafted plan, fill in "
                    "its line marked CHOOSE and remove the '#' before the key."
                )
        elif item["type"] == "value_error":
            text = item["msg"].removeprefix("Value error, ")
        elif item["type"] in ("model_type", "dict_type"):
            text = "expected lines of 'key: value' here."
        else:
            text = f"{item['msg'][0].lower()}{item['msg'][1:]}, not {str(item['input'])[:_LONGEST_QUOTE]!r}."
        problems.setdefault(place, text)
    return [
        f"{_in_words(place)}: {text}"
        for place, text in problems.items()
        if not (place in misspelt and "is required" in text)
    ]
