"""The default learner: Bayesian logistic demand with unknown price sensitivity, and Thompson sampling.

| Symbol | Meaning |
|---|---|
| L | the product's reference price: its list price for this quote, or else its first one |
| s = L exp(-a) | the scale of its noise |
| v = L + s g | the centre of its valuation |
| d, k | what a bundle adds to the log-odds, and to the logarithm of the scale |
| h | the log-odds that a visitor is a shopper at all |
| λ | attention: the share of the add-ons' expected gain that a shopper counts in deciding on the lead |
| u | what the values of the ids add to the log-odds of a decision |

The *scores* g, a, d, k, h and λ are linear in a customer's columns x. Each g also has `shapes`: bends and pairs.
θ holds the matrix of the linear parts, with a row for each score, and then each shape's weight for each product.
"""
