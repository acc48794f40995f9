"""The basics that all other folders use: errors, time, the five-minute grid, series, the site."""
