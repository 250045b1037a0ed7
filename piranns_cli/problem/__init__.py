"""The mathematics as stated: expressions, equations and the domain."""
