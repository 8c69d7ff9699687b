"""The JSON files of 0.1.0, which named Python's classes: `plan.json` and `context/rainfall.json`."""

from typing import Any

UNMETERED = " unmetered"  # in a market of the first release, ends the name of a hub's missing gas


def lift_record(record: Any) -> Any:
    """Drop the names of classes, and give each array as nested lists. Today's records stay as they are."""
    if not isinstance(record, dict):
        return record
    if record.get("class") == "array":
        return record["cells"]
    return {key: lift_record(part) for key, part in record.items() if key != "class"}


def lift_plan(record: dict[str, Any]) -> dict[str, Any]:
    """Give an ensemble's plan in today's layout."""
    if "class" not in record:
        return record
    plan = lift_record(record)
    drawn = plan["uncertainty"]
    thermal = drawn["thermal"]
    if thermal and "outlook" in thermal:
        model = {"outlook": thermal.pop("outlook"), "floor": thermal.pop("floor")}
        thermal |= {"kind": "weather", "country": "brazil", "model": model}
    elif thermal:
        thermal["kind"] = "swing"
    return {
        "seed": plan["seed"],
        "solve": {key: plan[key] for key in ("solver", "window", "step", "myopic")},
        "assumptions": drawn["numbers"],
        "thermal": thermal,
        "cancelled_share": drawn["cancelled_share"],
        "facilities": drawn["facilities"],
        "facility_of_source": drawn["facility"],
        "pivot_usd_mmbtu": drawn["pivot"],
    }


def can_fail(facility: str) -> bool:
    """Tell whether a facility is a real one, which can have an outage."""
    return not facility.endswith(UNMETERED)
