"""All that only a fit runs. Start reading at `fitting.fit_model`.

Nothing here is saved with a model, so all of it may change freely.
"""
