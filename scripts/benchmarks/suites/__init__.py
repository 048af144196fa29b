"""The problems of the forward and control suites, and the peers that solve them."""
