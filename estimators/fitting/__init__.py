"""Evaluating the likelihood and finding its maximum."""
