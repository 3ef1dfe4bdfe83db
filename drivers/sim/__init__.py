"""The simulated rig. It sits behind the wire and never sees a protocol or a plan."""
