"""Hardware impairments."""
