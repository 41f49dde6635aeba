"""Systems of differential equations whose order drops at eps = 0."""
