"""Physical units. Inside the toolkit every quantity is a plain number in SI."""
