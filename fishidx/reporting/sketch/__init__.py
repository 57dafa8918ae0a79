"""Plain charts, drawn without Matplotlib's axes, whose ticks and layout cost ten times the rest.

A `Sketch` answers the few calls of a Matplotlib figure that the charts of every index need. So a
function marked `@quick` is ordinary Matplotlib code, and without its mark Matplotlib draws it.
"""
