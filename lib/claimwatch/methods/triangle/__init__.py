"""The methods that need only triangles."""
