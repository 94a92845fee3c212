"""Reading a trace, and simulating from its stored draws."""
