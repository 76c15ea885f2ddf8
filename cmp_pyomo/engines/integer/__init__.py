"""Engines that find points of linear models with integer variables."""
