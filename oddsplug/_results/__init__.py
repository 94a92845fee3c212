"""What users get back: frozen results, and the functions that read them."""
