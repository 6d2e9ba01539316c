"""Types, settings and pairing by stamp, shared by every stage."""
