"""From what the user gives to the model of each node: posets, the response and the designs."""
