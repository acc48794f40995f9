"""What is learned: on the gateway from its meter, and on a workstation as a bundle."""
