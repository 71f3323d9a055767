"""Pipeline steps: thin estimators that put one fitted `KorobovDensity` to a job."""
