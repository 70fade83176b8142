"""Methods on aggregate triangles."""
