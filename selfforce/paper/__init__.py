"""Lanir, Ori and Sela, arXiv:1704.05506: its runs, claims and figures, and the report on them."""
