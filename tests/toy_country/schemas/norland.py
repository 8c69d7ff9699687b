from pipeline.schemas.schema import Column, Schema, amount

LABELS = tuple(Column(name, "text", f"The consumer's {name}.") for name in ("name", "at", "kind"))
SCHEMAS = (Schema("mean_demand", "Each consumer's demand.", (*LABELS, amount("demand_mcmd", "Its mean."))),)
