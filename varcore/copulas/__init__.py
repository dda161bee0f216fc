"""Copulas: a dependence stage that takes any margins."""
