"""A front end for geneticists: their files, matching variants and alleles, and fine-mapping by region."""
