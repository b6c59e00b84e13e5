"""What a run will do: fingerprints of the sources and models, and the steps that follow from their differences."""
