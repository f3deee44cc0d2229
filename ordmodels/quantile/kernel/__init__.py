"""The arithmetic of CANCOR and TORQUE, on arrays."""
