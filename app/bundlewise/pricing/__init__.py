"""The mathematics: arrays in, arrays out. No database, clock, HTTP or global random state.

Money is in minor units throughout. Products are numbered with the focal product first, and a
*subset* is a bit mask of the ancillaries that are bundled with it: 0 is the focal product alone.
"""
