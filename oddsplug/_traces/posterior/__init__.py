"""How P(event | θ) varies over the stored draws."""
