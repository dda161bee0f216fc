"""Whole models, put together from margins and their dependence."""
