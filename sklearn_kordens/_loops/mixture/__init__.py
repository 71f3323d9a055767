"""The E-step, the M-step and the Rosenblatt transform of a mixture."""
