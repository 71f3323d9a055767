"""The sums of the classical KDE: over a k-d tree, and through a grid."""
