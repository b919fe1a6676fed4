"""One folder for each method, which joins a model to a likelihood and fits it."""
