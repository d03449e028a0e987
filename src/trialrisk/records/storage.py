"""How a record is checked, written and read. A field that a later release adds has a default."""

from math import nan
from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict

from trialrisk import files

# NaN is stored as null.
Number = Annotated[float, BeforeValidator(lambda value: nan if value is None else value)]


class Record(BaseModel):
    """The base of everything that a step stores as JSON, checked against its types when it is read."""

    model_config = ConfigDict(defer_build=True)

    def as_json(self) -> str:
        """The record as the text of its JSON file."""
        return files.as_json(dict(self))

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a record from its JSON file, and check its fields."""
        return cls.model_validate(files.read_json(path))
