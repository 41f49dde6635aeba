"""The report on Lanir, Ori and Sela, arXiv:1704.05506: its measurements, its claims, and the PDF."""
