"""The stages of `models` joined into one forecaster, with its stored state and its report."""
