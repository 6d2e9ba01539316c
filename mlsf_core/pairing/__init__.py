"""Makes frames of the sensors' messages: their clocks, partial sweeps and pairing by stamp."""
