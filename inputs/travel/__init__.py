"""Where cars' stays come from: a generator, a trip diary, or charging records."""
