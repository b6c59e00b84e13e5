"""Source settings for one file that pyscore.toml does not declare, as `init` and `score` take them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyscore.errors import InputError
from pyscore.settings.project import checked
from pyscore.settings.sources import SourceSettings

# These say how to read a table's values too.
OF_ANY_ROWS = ("period_codes", "time_zone")


def reading_settings(path: str, reading: Mapping[str, Any]) -> SourceSettings:
    """Return the settings for reading a file, and refuse any that is not about reading it."""
    stated = {setting: value for setting, value in reading.items() if value is not None}
    settings = checked(SourceSettings, {"path": path, **stated}, [])
    if other := stated.keys() - {*settings.text_settings(), *OF_ANY_ROWS, "table"}:
        raise InputError(f"`{min(other)}` does not say how a file is read. Set it in pyscore.toml.")
    return settings


@contextmanager
def with_set_option() -> Iterator[None]:
    """Add a hint about --set to an error that names a reading setting, since this file is not in pyscore.toml."""
    try:
        yield
    except InputError as error:
        reading = set(SourceSettings.model_fields) - {"key", "derive"}
        if not reading.isdisjoint(re.findall(r"`(\w+)", str(error))):
            error.args = (f"{error} For this file, pass a setting as --set 'NAME = VALUE'.",)
        raise
