"""A synthetic lender whose true parameters are known."""
