"""The Spec, the recount and the checks of bounds."""
