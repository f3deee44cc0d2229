"""What all model families share: links, the solver, the Model and Results bases."""
