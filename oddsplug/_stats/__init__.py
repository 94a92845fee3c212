"""Pure functions of counts: the plain algorithm, intervals and posteriors."""
