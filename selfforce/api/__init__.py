"""The public functions. They check their arguments, call the layers below, and make results."""
