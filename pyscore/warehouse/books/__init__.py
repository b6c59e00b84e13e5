"""The lender's books: a provision's closings, the record of what made them, and backups."""
