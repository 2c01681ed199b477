"""The generalized inverses beside Moore and Penrose's, each reduced to `pinv` at full rank."""
