"""The linear estimate for any kernel, centres and reference measure."""
