"""What a bundle's models see and run on, and the ensemble that weighs them."""
