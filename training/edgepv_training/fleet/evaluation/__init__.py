"""Backtests of fleet methods, their scores and their report."""
