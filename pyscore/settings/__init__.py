"""pyscore.toml, read and checked."""
