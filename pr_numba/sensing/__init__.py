"""The matrix side of a problem: validation, products, whitening."""
