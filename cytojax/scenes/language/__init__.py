"""From a scene's text to commands and values."""
