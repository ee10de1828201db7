"""Each detector proposes candidate splits, cheaply and without judging them. `detection` lists and scores them."""
