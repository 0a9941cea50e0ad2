"""Orifice flow, compressibility, laboratory values and totals."""
