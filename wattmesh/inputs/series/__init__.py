"""Series: where their values come from, and how they reach the slot grid."""
