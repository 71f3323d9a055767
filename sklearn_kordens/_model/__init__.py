"""The fitted density, and its queries. Start reading at `model.Model`.

Its dataclasses are what a saved model holds, so their fields change only with a
migration. Nothing here imports `_learn`.
"""
