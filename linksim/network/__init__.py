"""The radio network: layout, fading, and the plain types that theory and blocks share."""
