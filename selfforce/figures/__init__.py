"""Drawing, through matplotlib's object interface: no screen and no TeX are needed."""
