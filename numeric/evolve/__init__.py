"""`evolve`: the stepper for every equation that depends on the state."""
