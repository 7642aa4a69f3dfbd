"""From a scene's objects to a System, and back."""
