"""Our own numerical methods: arrays in, arrays out."""
