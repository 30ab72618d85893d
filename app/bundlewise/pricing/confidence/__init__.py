"""Wang, Li and Talluri, *Learning to Sell a Focal-ancillary Combination*. docs/paper.md maps its symbols."""
