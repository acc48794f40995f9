"""Nowcasts that use nearby sites. Imported only when a bundle holds one."""
