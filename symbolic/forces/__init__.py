"""Prescribed forces and the exact solutions of A = eps A' + F."""
