"""Demand charges: the meter, a forecast of the site's own load, and peak shaving."""
