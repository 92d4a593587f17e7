"""What the sensors' modules share: their base class, mountings, message fields and columns."""
