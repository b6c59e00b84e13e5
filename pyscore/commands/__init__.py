"""One file per verb, joining the stages together."""
