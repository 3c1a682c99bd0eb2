"""Estimates of survival and incidence that assume no family."""
