"""The stability of a scheme on a linearised equation: of the whole step, and not of the extra modes alone."""
