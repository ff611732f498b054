"""The experiments of Duong and Atanasov, arXiv:2109.09974."""
