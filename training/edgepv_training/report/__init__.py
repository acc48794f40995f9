"""Self-contained HTML reports: `page` lays them out and `plots` draws in them."""
