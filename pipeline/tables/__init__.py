"""Tables as people save them: reading, the schema registry, units and safe writes."""
