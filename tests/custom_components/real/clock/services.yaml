set:
