"""The science: arrays in, arrays out. Each subpackage is one stage."""
