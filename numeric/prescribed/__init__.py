"""`solve`: the linear recurrence for a prescribed force."""
