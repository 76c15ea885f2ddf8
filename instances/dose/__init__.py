"""Radiotherapy: dose cases, their readers, the figures that planners read, and the models."""
