"""What the container image runs. It is copied into the image, and is no part of the wheel."""
