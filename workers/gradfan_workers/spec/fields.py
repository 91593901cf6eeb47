"""The kinds of value that several tables share."""

import re
from pathlib import PurePosixPath
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from gradfan_core.requests import Number


def _inside_run_folder(path: str) -> str:
    pure = PurePosixPath(path.replace("\\", "/"))
    if pure.is_absolute() or ".." in pure.parts:
        raise ValueError(
            f"{path!r} would be outside the run's folder: use a relative path with no '..' "
            "(a symbolic link beside the config can point elsewhere)"
        )
    return str(pure)


def _compiles(regex: str) -> str:
    try:
        re.compile(regex)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"is not a regular expression: {error}") from None
    return regex


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


Text = Annotated[str, BeforeValidator(_number_as_text), Field(pattern=r"^[^\x00]*$")]
Name = Annotated[str, Field(min_length=1, max_length=200)]
RunPath = Annotated[Text, Field(min_length=1), AfterValidator(_inside_run_folder)]
Regex = Annotated[str, AfterValidator(_compiles)]
Whole = Annotated[int, Field(strict=True, ge=0)]
Amount = Annotated[Number, Field(ge=0)]


class ConfigTable(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)
