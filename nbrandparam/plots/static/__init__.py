"""Draws any of the Bokeh figures again with Matplotlib, which needs no browser.

The Bokeh layout is the one description of a figure. Nothing here knows what is plotted.
"""
