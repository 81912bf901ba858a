"""Fitting the model that judges a match, and the pairs that it is fitted on."""
