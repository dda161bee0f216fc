"""Reruns of published experiments, and accuracy over long histories."""
