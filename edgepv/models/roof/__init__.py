"""What is learned of the roof itself: its clear sky, its capacity and its orientation."""
