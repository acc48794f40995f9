"""Files that survive a crash, several writers and the ways in which people save them."""
