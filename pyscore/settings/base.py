"""What all settings share."""

from typing import Annotated, Any, ClassVar, Literal, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic.fields import FieldInfo

from pyscore.errors import suggestion


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


Value = bool | int | float | str
AsList = BeforeValidator(_as_list)
Values = Annotated[list[Value], AsList]
Names = Annotated[list[str], AsList]
Share = Annotated[float, Field(ge=0, lt=1)]
Probability = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]


class Settings(BaseModel):
    """One table of pyscore.toml."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, serialize_by_alias=True, defer_build=True)

    # Inherited settings that a kind has no use for.
    not_taken: ClassVar[tuple[str, ...]] = ()
    # Fields that are worked out from other settings, and that no user writes.
    derived: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def users_fields(cls) -> dict[str, FieldInfo]:
        """Return the fields that a user may set, by the name that pyscore.toml has for each."""
        hidden = (*cls.not_taken, *cls.derived)
        return {field.alias or name: field for name, field in cls.model_fields.items() if name not in hidden}

    @classmethod
    def known_fields(cls) -> dict[str, FieldInfo]:
        """Return all the settings that may stand in this table, which a misspelt one is compared with."""
        return cls.users_fields()

    @classmethod
    def borrowed_fields(cls) -> dict[str, FieldInfo]:
        """Return the settings that this table takes from another, and may restate."""
        return {}

    @classmethod
    def hint_for(cls, name: str) -> str:
        """Return a sentence on an unknown setting: the inner table that it belongs in, or else the nearest name."""
        for table, field in cls.known_fields().items():
            is_by_name = get_origin(field.annotation) in (dict, list)
            for shape in () if is_by_name else (field.annotation, *get_args(field.annotation)):
                if isinstance(shape, type) and issubclass(shape, Settings) and name in shape.users_fields():
                    return f"Write it as `{table}.{name}`."
        return suggestion(name, cls.known_fields())

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_settings(cls, table: Any) -> Any:
        if isinstance(table, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for name in table:
                if name in cls.not_taken:
                    raise ValueError(f"`{name}` does not apply to this kind. Remove it.")
                if name in TopSettings.model_fields and name not in known:
                    raise ValueError(
                        f"`{name}` is for the whole project. Move it to the top of the file, above every table."
                    )
                if name not in known:
                    raise ValueError(f"there is no setting '{name}'. {cls.hint_for(name)}")
        return table

    def written(self, *names: str) -> list[str]:
        """Return those of `names` that the user wrote out, whatever their value."""
        return [name for name in names if name in self.model_fields_set]

    def counts_if_written(self) -> tuple[str, ...]:
        """Return the settings whose default, once it is written out, gives another fit than leaving it out."""
        return ()

    def resolved(self) -> dict[str, Any]:
        """Return the settings that make a difference, as JSON: those off their default, and those that count."""
        counting = set(self.written(*self.counts_if_written()))
        tables = self.model_dump(mode="json", exclude_defaults=True) | self.model_dump(mode="json", include=counting)
        for name, field in type(self).model_fields.items():
            value = getattr(self, name)
            if isinstance(value, Settings):
                tables[name] = value.resolved()
                if not tables[name] and field.default_factory is not None:
                    del tables[name]
            elif isinstance(value, dict) and any(isinstance(entry, Settings) for entry in value.values()):
                tables[name] = {key: entry.resolved() for key, entry in value.items()}
        return tables


class TopSettings(Settings):
    """The settings that stand at the top of pyscore.toml, above every table."""

    language: Literal["en", "pt"] = Field(
        "en", description="The language of the reports and dashboards: English or Brazilian Portuguese."
    )
    currency: str | None = Field(
        None, max_length=8, description="The sign that the reports put before amounts, such as `R$`."
    )
    templates: str | None = Field(
        None, description="A folder whose files replace the built-in report templates of the same name."
    )
