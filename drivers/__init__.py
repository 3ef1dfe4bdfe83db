"""Device interfaces, real drivers, the rig file and the simulated rig."""
