"""The paper's evaluation (its section VI), run on the product's own code."""
