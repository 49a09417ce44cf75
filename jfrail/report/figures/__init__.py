"""The figures of the reports. Each function draws one or several `Plate`s: a figure with its caption.

`by_likelihood` says which figures a fit gets, and `studies.PLATES` which a study gets.
"""
