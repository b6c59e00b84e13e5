"""The lender's own words on a model."""

from pyscore.reports.blocks import Rows, Table, table
from pyscore.reports.formats import text, word
from pyscore.reports.language import say
from pyscore.settings.operations import About

_TITLES = {
    "purpose": "Purpose",
    "owner": "Owner",
    "default_definition": "Definition of default",
    "approved_by": "Approved by",
    "notes": "Notes",
}
# A validator asks for these, so their absence is shown.
_EXPECTED = ("purpose", "owner", "default_definition")


def about_table(about: About | None) -> Table:
    """Return the table of what the settings say under `about`."""
    written = (about or About()).model_dump()
    rows = [
        {"item": title, "words": written[name] or say("Not stated. Set about.{} in pyscore.toml.", name)}
        for name, title in _TITLES.items()
        if written[name] or name in _EXPECTED
    ]
    return table("About the model", Rows("", rows), item=("Item", word), words=("In the lender's words", text))
