"""What people who run an offer read: results, the lift, insights, the calendar and look-ups."""
