"""`dbt`: writes the models in use as a dbt project."""
