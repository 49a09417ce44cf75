"""Sweeps: outputs of a model over many parameter sets.

`configuration` reads the settings into a `plan`, whose `designs` give the parameter sets. The `engine` computes it
in `chunks`, each point by the `kernel`, and the `store` keeps them. `indices` adds global sensitivity, and
`tallies` tells of points that went wrong. `running` joins these steps.
"""
