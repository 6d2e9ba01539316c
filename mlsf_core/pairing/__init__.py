"""Groups the sensors' messages into frames: clock corrections, partial sweeps, pairing by stamp."""
