"""Tables, text and cards. They lay out typed rows, and work out no statistic."""
