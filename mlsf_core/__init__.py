"""What every stage shares: types, settings, decoding of sensor data and pairing by stamp."""

VERSION = "0.2.0"
