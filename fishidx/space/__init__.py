"""Projection, meshes and finite elements. Geometry only."""
