"""The default learner: Bayesian logistic demand with unknown price sensitivity, and Thompson sampling.

| Symbol | Meaning |
|---|---|
| L | the product's reference price: how dear the item is |
| s = L exp(-a'x) | the scale of its noise |
| v = L + s g'x | the centre of its valuation |
| d'x, k'x | what a bundle adds to the log-odds, and to the logarithm of the scale |

The parameters form one matrix with a column for each column of x. Its rows are the g of each product,
then the a of each product, then d and k.
"""
