"""The descent methods for several objectives."""
