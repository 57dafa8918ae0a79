"""Factors between two vessels from paired tows. rho is always new over old."""
