"""Types, settings and pairing by stamp, shared by every stage."""

VERSION = "0.1.0"
