"""Wang, Li and Talluri, *Learning to Sell a Focal-ancillary Combination*. docs/reference/paper.md maps its symbols."""
