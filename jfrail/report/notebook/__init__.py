"""What results show in a notebook: a figure on Matplotlib's axes, and a summary in HTML.

Results lie below this layer. Their methods `plot` and `_repr_html_` reach it through `analysis.showing`.
"""
