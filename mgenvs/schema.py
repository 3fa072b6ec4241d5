"""The base of every section of a scenario file, and the reporting of its errors."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from mgenvs.errors import unknown_name

Positive = Annotated[float, Field(gt=0, le=1e9)]
NonNegative = Annotated[float, Field(ge=0, le=1e9)]
Price = Annotated[float, Field(ge=-1e6, le=1e6)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0, le=10**6)]
PositiveCount = Annotated[int, Field(ge=1, le=10**6)]
Name = Annotated[str, Field(min_length=1, max_length=64)]

MAX_LISTED_ERRORS = 20


class Section(BaseModel):
    """A table of a scenario file: immutable, finite, and strict about its keys."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping):
            for key in table:
                if key not in cls.model_fields:
                    raise unknown_name("key", key, cls.model_fields)
        return table

    def describe(self, leave_out: Iterable[str] = ()) -> str:
        """The values on one line."""
        values = self.model_dump(exclude_none=True, exclude=set(leave_out))
        return ", ".join(
            f"{k} = {v:g}" if isinstance(v, float) else f"{k} = {v}" for k, v in values.items()
        )

    def override(self, changes: Mapping[str, Any]) -> Self:
        """A validated copy with some values replaced, as by a file with a `base`."""
        return self.model_validate(merge(self.model_dump(), changes))


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Merge tables key by key. A list replaces the old list whole."""
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = merge(merged[key], value) if both_tables else value
    return merged


def describe(error: ValidationError) -> str:
    """One indented line per fault, each with its field."""
    lines = []
    for fault in error.errors()[:MAX_LISTED_ERRORS]:
        field = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in fault["loc"])
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "tuple_type":
            message = "Input should be a list: [a, b] for values, or [[double brackets]] for tables"
        lines.append(f"  {field[1:]}: {message}" if field else f"  {message}")
    if error.error_count() > MAX_LISTED_ERRORS:
        lines.append(f"  and {error.error_count() - MAX_LISTED_ERRORS} more")
    return "\n".join(lines)
