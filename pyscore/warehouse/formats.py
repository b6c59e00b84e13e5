"""The tables of the schema `pyscore`, and the format numbers of that schema and of a model's JSON."""

from pyscore.errors import InputError
from pyscore.version import __version__

WAREHOUSE_FORMAT = 3
MODEL_FORMAT = 3

# Each table's comment, and each column's type and comment. A new column goes last.
STORE_TABLES: dict[str, tuple[str, dict[str, tuple[str, str]]]] = {
    "format": ("The version of this schema's layout.", {"version": ("INTEGER", "Version of the layout.")}),
    "models": (
        "Every version of every model.",
        {
            "model": ("VARCHAR", "The model's name, and its schema."),
            "version": ("INTEGER", "Counts the model's versions, from 1."),
            "active": ("BOOLEAN", "True for the version that the views are compiled from."),
            "challenger": ("BOOLEAN", "True for the version that waits to be promoted."),
            "kind": ("VARCHAR", "The kind of model."),
            "fitted_at": ("TIMESTAMP", "When it was fitted, in UTC."),
            "package_version": ("VARCHAR", "The version of pyscore that fitted it."),
            "data_fingerprint": ("VARCHAR", "The number of source rows at the fit, and a hash of the columns read."),
            "declared": ("VARCHAR", "The settings in pyscore.toml when this version was stored, as JSON."),
            "definition": ("VARCHAR", "The whole model and its settings, as versioned JSON."),
            "coefficients_of": ("INTEGER", "The version that was fitted: this one, or the one that it adjusts."),
        },
    ),
    "sources": (
        "The sources as last loaded.",
        {
            "source": ("VARCHAR", "The source's name in the schema `source`."),
            "n_rows": ("BIGINT", "Its rows when it was loaded."),
            "loaded_at": ("TIMESTAMP", "When it was loaded, or found unchanged, in UTC."),
            "formats": ("VARCHAR", "How each column of a text file was read, as JSON."),
            "notes": ("VARCHAR", "The messages of its findings, as JSON."),
            "key": ("VARCHAR", "The columns that identify a row, as JSON."),
        },
    ),
    "fingerprints": (
        "What each source, model and version was last made from. A plan compares these with today's.",
        {
            "kind": ("VARCHAR", "source; model, for its views; version; or project, for the reports and copies."),
            "name": ("VARCHAR", "The source's or model's name."),
            "version": ("INTEGER", "For a version, as in `models`."),
            "fingerprint": ("VARCHAR", "Its settings, its data's digests, what it reads and the program, as JSON."),
        },
    ),
    "identity": (
        "What tells this warehouse from others, on the targets that it deploys to.",
        {"created_at": ("TIMESTAMP", "When its first run started, in UTC.")},
    ),
    "findings": (
        "What the fits in use and the latest run have to say of each model and source.",
        {
            "model": ("VARCHAR", "The model's name, or the source's."),
            "severity": ("VARCHAR", "warning: a published number may be wrong. note: this is what was done."),
            "feature": ("VARCHAR", "The column that it is about, if it is about one."),
            "message": ("VARCHAR", "What was found, and for a warning what to do."),
            "stage": ("VARCHAR", "Found in reading a source (source), by the fit (fit) or in today's rows (run)."),
            "code": ("VARCHAR", "Names the kind of finding, as `accept_warnings` takes it."),
            "template": ("VARCHAR", "The message with a place for each parameter. NULL if only the message is known."),
            "parameters": ("VARCHAR", "The names and numbers in the message, as JSON."),
        },
    ),
    "run_figures": (
        "The key figures of each run that was published.",
        {
            "run": ("INTEGER", "As in `runs`."),
            "subject": ("VARCHAR", "A model, or source.<name>."),
            "figure": ("VARCHAR", "The figure, as the English report names it."),
            "value": ("DOUBLE", "Its value."),
            "light": ("VARCHAR", "For Health: green, amber, red or grey."),
        },
    ),
    "closings": (
        "Every closing of every provision, and what made it. Its loans are in <model>_closings.",
        {
            "model": ("VARCHAR", "The provision's name."),
            "closed_on": ("DATE", "The date that was closed."),
            "closed_at": ("TIMESTAMP", "When, in UTC."),
            "run": ("INTEGER", "As in `runs`."),
            "is_replaced": ("BOOLEAN", "True if a later run replaced, restated or voided it."),
            "n_rows": ("BIGINT", "Its loans."),
            "provision": ("DOUBLE", "Its total."),
            "model_version": ("INTEGER", "As in `models`, which has the settings and parameters."),
            "built_from": ("VARCHAR", "The version of each model that reached it, also through queries, as JSON."),
            "package_version": ("VARCHAR", "The version of pyscore that ran."),
            "data_fingerprint": ("VARCHAR", "The number of source rows, and a hash of the columns read."),
            "inputs": ("VARCHAR", "The table in this schema that keeps those columns."),
            "note": ("VARCHAR", "What `--note` said, such as who approved it."),
            "superseded_in": ("INTEGER", "The run that replaced, restated or voided it."),
            "void_reason": ("VARCHAR", "Why it was voided. NULL unless it was."),
            "booked_as": ("VARCHAR", "The provision's name at the time, under which `models` has its version."),
            "probation": ("INTEGER", "Over how many earlier closings its probation looked back."),
            "earlier_closings": ("VARCHAR", "The date and run of each earlier closing that stood then, as JSON."),
        },
    ),
    "valuations": (
        "The date from which each provision's views follow the cycle's forecasts.",
        {
            "model": ("VARCHAR", "The provision's name."),
            "valued_on": ("DATE", "The end of its ledger's latest period, or else its latest closing."),
        },
    ),
    "published_files": ("The DuckDB files that were published.", {"path": ("VARCHAR", "As written in pyscore.toml.")}),
    "runs": (
        "Every run that could be recorded, failed ones too.",
        {
            "run": ("INTEGER", "Counts the runs, from 1."),
            "command": ("VARCHAR", "The command."),
            "started_at": ("TIMESTAMP", "When it started, in UTC."),
            "finished_at": ("TIMESTAMP", "When it ended, in UTC."),
            "package_version": ("VARCHAR", "The version of pyscore that ran."),
            "status": ("VARCHAR", "ok; breached or held, for a gate; not_copied; or failed."),
            "exit_status": ("INTEGER", "The command's exit status."),
            "message": ("VARCHAR", "What went wrong. NULL if nothing did."),
        },
    ),
}


def require_known_format(what: str, found: int, known: int = WAREHOUSE_FORMAT) -> None:
    """Refuse a warehouse or a model that a later release wrote."""
    if found > known:
        raise InputError(f"{what} has format {found}, and pyscore {__version__} reads up to {known}. Upgrade pyscore.")
