"""What is learned of the roof itself: its planes, its shade and its inverter's ceiling."""
