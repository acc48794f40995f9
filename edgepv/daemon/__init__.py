"""The resident process. `loop.Daemon` joins the parts; each other module is one of them."""
