"""A portfolio as an open Markov chain, in which accounts enter, move between classes and leave."""
