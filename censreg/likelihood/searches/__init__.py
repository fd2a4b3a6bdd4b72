"""Ways to look for the highest peak of a likelihood. `likelihood.maximum` chooses among them."""
