"""Derivations as documents: one model, rendered as LaTeX and as Markdown."""
