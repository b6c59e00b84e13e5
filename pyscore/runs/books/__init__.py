"""What a run does to the books, and their re-performance."""
