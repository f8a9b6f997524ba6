from tnqlbm.engines.dense import carleman_dimension
