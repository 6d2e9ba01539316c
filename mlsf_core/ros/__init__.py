"""What every node shares: its base class, message conversions and QoS."""
