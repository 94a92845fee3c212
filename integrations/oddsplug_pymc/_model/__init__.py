"""What a model's variables are to an event: their roles, labels and changes."""
