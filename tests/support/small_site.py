"""One metered well on one pipe: enough of a site for tests of the service's plumbing."""

from plant.site import parse_site


def small_site(**sections):
    pressure = {"measures": "pressure", "unit": "kPa", "range": [0, 1000], "accuracy_pct_of_span": 0.15}
    plate = {"pipe_bore_mm": 80, "bore_mm": 30, "pressure": "p", "temperature": "t", "differential": "dp"}
    data = {
        "name": "Small",
        "regime": "pressure",
        "gas": {"density_kg_m3": 0.73},
        "nodes": [{"id": "head"}, {"id": "end"}],
        "pipes": [{"id": "line", "from": "head", "to": "end", "length_m": 1000, "bore_mm": 100}],
        "sources": [{"id": "well", "node": "head", "flow_m3_h": 300}],
        "offtakes": [{"id": "engine", "node": "end", "pressure_kpa": 650}],
        "sensors": [
            {"id": "p", "at": "head", **pressure},
            {"id": "p-end", "at": "end", **pressure},
            {"id": "t", "at": "well", "measures": "temperature"},
            {"id": "dp", "at": "well", "measures": "differential_pressure", "range": [0, 10]},
        ],
        "orifices": [{"id": "plate", "at": "well", **plate}],
        "journal": {"min_free_mb": 0},
    }
    return parse_site(data | sections)


def small_readings(site, time_s, **changes):
    values = {"p": 652.0, "p-end": 650.0, "t": 10.0, "dp": 4.0} | changes
    return [site.sensor_by_id[sensor].reading(time_s, value) for sensor, value in values.items()]
